//! Characters that a web page or a word processor puts in place of plain ones.

pub struct Lookalike {
    character: char,
    name: &'static str,
    plain: Option<char>,
}

impl Lookalike {
    pub fn of(character: char) -> Option<Self> {
        let (name, plain) = match character {
            '\u{a0}' | '\u{2007}' | '\u{202f}' => ("a non-breaking space", Some(' ')),
            '\u{2000}'..='\u{200a}' | '\u{3000}' => ("a typographic space", Some(' ')),
            '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => {
                ("an invisible character", None)
            }
            '\u{201c}'..='\u{201e}' => ("a curly quote", Some('"')),
            '\u{2018}' | '\u{2019}' => ("a curly quote", Some('\'')),
            '\u{2010}'..='\u{2014}' | '\u{2212}' => ("a typographic dash", Some('-')),
            '\u{ff01}'..='\u{ff5e}' => {
                ("a full-width character", char::from_u32(u32::from(character) - 0xfee0))
            }
            _ => return None,
        };
        Some(Self { character, name, plain })
    }

    /// Goes after "has".
    pub fn cause_and_cure(&self) -> String {
        let cure = match self.plain {
            None => "delete it".into(),
            Some(' ') => "type a plain space in its place".into(),
            Some(plain) => format!("type {plain} in its place"),
        };
        format!("{} (U+{:04X}); {cure}", self.name, u32::from(self.character))
    }
}

/// Names the first look-alike whose replacement changes `verdict`, if a text without any of them
/// is `better`.
pub fn blame<V: PartialEq>(
    text: &str,
    verdict: impl Fn(&str) -> V,
    better: impl Fn(&V) -> bool,
) -> Option<String> {
    let found: Vec<(usize, Lookalike)> =
        text.char_indices().filter_map(|(at, c)| Some((at, Lookalike::of(c)?))).collect();
    if found.is_empty() {
        return None;
    }
    let mended = Some(verdict(&plain(text))).filter(better)?;

    // With all the others mended, the one that is to blame still makes a difference.
    let (at, culprit) = found.iter().find(|(at, lookalike)| {
        let (before, rest) = text.split_at(*at);
        let after = rest.strip_prefix(lookalike.character).unwrap_or_default();
        verdict(&format!("{}{}{}", plain(before), lookalike.character, plain(after))) != mended
    })?;

    let before = text.get(..*at)?;
    let line = before.matches('\n').count() + 1;
    let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
    let others = found.iter().filter(|(_, other)| other.name == culprit.name).count() - 1;
    let more = if others > 0 { format!(" (the file has {others} more)") } else { String::new() };
    Some(format!("line {line}, column {column} has {}{more}", culprit.cause_and_cure()))
}

fn plain(text: &str) -> String {
    text.chars()
        .filter_map(|c| Lookalike::of(c).map_or(Some(c), |lookalike| lookalike.plain))
        .collect()
}
