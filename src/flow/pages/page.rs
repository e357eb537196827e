//! Our few HTML pages. They load nothing and run nothing, and all text goes in escaped.

use crate::http::Reply;

const STYLE: &str = include_str!("page.css");
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; frame-ancestors 'none'";

pub struct Page {
    title: String,
    html: String,
}

impl Page {
    pub fn new(title: &str, text: &str) -> Self {
        Self { title: escape(title), html: String::new() }.text(text)
    }

    pub fn text(self, text: &str) -> Self {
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

    pub fn link(self, label: &str, target: &str) -> Self {
        self.element("a", &format!(r#" href="{}""#, escape(target)), label)
    }

    /// One of several equal links.
    pub fn choice(self, label: &str, target: &str) -> Self {
        self.element("a", &format!(r#" class="choice" href="{}""#, escape(target)), label)
    }

    pub fn footer(self, text: &str) -> Self {
        self.element("footer", "", text)
    }

    pub fn reply(self, status: u16) -> Reply {
        let Self { title, html } = self;
        let document = format!(
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <link rel=\"icon\" href=\"data:,\">\n<title>{title}</title>\n<style>\n{STYLE}</style>\n\
             <main>\n<h1>{title}</h1>\n{html}</main>\n</html>\n"
        );
        Reply::new(status)
            .content("text/html; charset=utf-8", document)
            .header("content-security-policy", POLICY)
            .header("x-frame-options", "DENY")
            .header("cross-origin-opener-policy", "noopener-allow-popups")
            .header("referrer-policy", "no-referrer")
    }

    fn element(mut self, tag: &str, attributes: &str, text: &str) -> Self {
        self.html += &format!("<{tag}{attributes}>{}</{tag}>\n", escape(text));
        self
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}
