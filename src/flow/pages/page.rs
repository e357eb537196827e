//! Our few HTML pages. They run nothing and load nothing but the site's own stylesheet, and all
//! text goes in escaped.

use crate::config::{PageConfig, Text};
use crate::http::{Origin, Reply};

const STYLE: &str = include_str!("page.css");

pub struct Page<'a> {
    config: &'a PageConfig,
    title: Text,
    html: String,
    footer: Option<String>,
    /// Where the browser goes on to by itself.
    next: Option<String>,
}

impl<'a> Page<'a> {
    pub fn new(config: &'a PageConfig, title: Text) -> Self {
        Self { config, title, html: String::new(), footer: None, next: None }
    }

    /// One of our sentences, with `values` in place of its `{names}`.
    pub fn say(self, text: Text, values: &[(&str, &str)]) -> Self {
        let mut pieces = self.config.text(text).split('{');
        let mut sentence = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let filled = |(name, value): &(&str, &str)| {
                Some([value, piece.strip_prefix(name)?.strip_prefix('}')?].concat())
            };
            sentence += &values.iter().find_map(filled).unwrap_or_else(|| format!("{{{piece}"));
        }
        self.paragraph(&sentence)
    }

    pub fn paragraph(self, text: &str) -> Self {
        self.element("p", "", text)
    }

    /// Someone else's words.
    pub fn quote(self, text: &str) -> Self {
        self.element("blockquote", "", text)
    }

    /// Something to copy. One click selects all of it.
    pub fn code(self, text: &str) -> Self {
        self.element("pre", "", text)
    }

    /// A line for a shell.
    pub fn command(self, text: &str) -> Self {
        self.element("pre", r#" class="command""#, text)
    }

    pub fn link(self, label: Text, target: &str) -> Self {
        let label = self.config.text(label);
        self.element("a", &format!(r#" href="{}""#, escape(target)), label)
    }

    /// Sends the browser on at once. Unlike a redirect, this starts a navigation from our own site.
    pub fn go_on_to(self, target: &str) -> Self {
        Self { next: Some(target.into()), ..self }.link(Text::LinkContinue, target)
    }

    /// One of several equal links.
    pub fn choice(self, label: &str, target: &str) -> Self {
        self.element("a", &format!(r#" class="choice" href="{}""#, escape(target)), label)
    }

    /// Posts one hidden field, and as `answer` the value of the button that is pressed.
    pub fn form(mut self, action: &str, hidden: (&str, &str), buttons: &[(&str, Text)]) -> Self {
        let [action, name, value] = [action, hidden.0, hidden.1].map(escape);
        self.html += &format!(
            "<form method=\"post\" action=\"{action}\">\n\
             <input type=\"hidden\" name=\"{name}\" value=\"{value}\">\n"
        );
        for &(answer, label) in buttons {
            let label = self.config.text(label);
            self = self.element("button", &format!(r#" name="answer" value="{answer}""#), label);
        }
        self.html += "</form>\n";
        self
    }

    pub fn footer(self, text: String) -> Self {
        Self { footer: Some(text), ..self }
    }

    pub fn reply(mut self, status: u16) -> Reply {
        let config = self.config;
        if let Some(url) = &config.help_url {
            self = self.element(
                "a",
                &format!(r#" class="help" href="{}""#, escape(url)),
                config.text(Text::LinkHelp),
            );
        }
        if let Some(text) = self.footer.take() {
            self = self.element("footer", "", &text);
        }

        // A login in a popup must keep its opener on the way through.
        let opener = if self.next.is_some() { "unsafe-none" } else { "noopener-allow-popups" };
        Reply::new(status)
            .content("text/html; charset=utf-8", self.document())
            .header("content-security-policy", content_security_policy(config))
            .header("x-frame-options", "DENY")
            .header("cross-origin-opener-policy", opener)
            .header("referrer-policy", "no-referrer")
    }

    fn document(&self) -> String {
        let Self { config, html, .. } = self;
        let heading = escape(config.text(self.title));
        let language = escape(&config.language);
        let (title, header) = match config.site_name.as_deref().map(escape) {
            Some(site) => (format!("{heading} · {site}"), format!("<header>{site}</header>\n")),
            None => (heading.clone(), String::new()),
        };
        let stylesheet = config
            .stylesheet
            .as_deref()
            .map(|url| format!("<link rel=\"stylesheet\" href=\"{}\">\n", escape(url)));
        let stylesheet = stylesheet.unwrap_or_default();
        let refresh = self.next.as_deref().map(|url| {
            format!("<meta http-equiv=\"refresh\" content=\"0; url={}\">\n", escape(url))
        });
        let refresh = refresh.unwrap_or_default();
        format!(
            "<!doctype html>\n<html lang=\"{language}\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             {refresh}<link rel=\"icon\" href=\"data:,\">\n<title>{title}</title>\n<style>\n{STYLE}</style>\n\
             {stylesheet}<main dir=\"auto\">\n{header}<h1>{heading}</h1>\n{html}</main>\n</html>\n"
        )
    }

    fn element(mut self, tag: &str, attributes: &str, text: &str) -> Self {
        self.html += &format!("<{tag}{attributes}>{}</{tag}>\n", escape(text));
        self
    }
}

/// A stylesheet may bring its images and fonts from its own origin.
fn content_security_policy(config: &PageConfig) -> String {
    let sources = match config.stylesheet.as_deref().map(Origin::split) {
        Some(origin) => {
            let own = origin.map_or("'self'".into(), |(origin, _)| origin.text);
            format!("style-src 'unsafe-inline' {own}; img-src data: {own}; font-src {own}")
        }
        None => "style-src 'unsafe-inline'; img-src data:".into(),
    };
    format!("default-src 'none'; {sources}; base-uri 'none'; frame-ancestors 'none'")
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}
