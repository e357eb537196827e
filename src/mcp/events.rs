//! Server-sent events (HTML §9.2.6), taken from a stream that arrives in pieces.

use memchr::memchr2;

#[derive(Default)]
pub struct Events {
    /// The start of an event whose end has not come.
    partial: Vec<u8>,
    in_line: bool,
    after_return: bool,
}

impl Events {
    /// Gives `take` each event that `chunk` completes, with the empty line that ends it. The line
    /// feed after a last carriage return comes apart, since it cannot be waited for.
    pub fn push(&mut self, mut chunk: &[u8], mut take: impl FnMut(&[u8])) {
        while !chunk.is_empty() {
            let length = memchr2(b'\r', b'\n', chunk).map_or(chunk.len(), |at| at + 1);
            let (piece, rest) = chunk.split_at(length);
            chunk = rest;

            let is_break = matches!(piece, b"\r" | b"\n");
            let complete = match piece {
                b"\n" if self.after_return => self.partial.is_empty(),
                _ => is_break && !self.in_line,
            };
            self.in_line = !matches!(piece.last(), Some(b'\r' | b'\n'));
            self.after_return = piece.ends_with(b"\r");
            self.partial.extend_from_slice(piece);
            // A comment that keeps the connection alive may have no empty line after it.
            if complete || (!self.in_line && self.partial.starts_with(b":")) {
                take(&std::mem::take(&mut self.partial));
            }
        }
    }

    pub fn partial(&self) -> &[u8] {
        &self.partial
    }
}

/// The values of the event's `data` lines, joined.
pub fn data(event: &str) -> String {
    lines(event).filter_map(|line| line.strip_prefix("data:")).collect::<Vec<_>>().join("\n")
}

/// The same event with other data.
pub fn with_data(event: &str, data: &str) -> String {
    let others = lines(event).filter(|line| !line.starts_with("data:"));
    let others = others.map(|line| format!("{line}\n"));
    let data = data.lines().map(|line| format!("data: {line}\n"));
    // A line feed may follow a carriage return, and must not then make a line of its own.
    let end = if event.ends_with('\r') { "\r" } else { "\n" };
    others.chain(data).chain([end.into()]).collect()
}

fn lines(event: &str) -> impl Iterator<Item = &str> {
    event.trim_start_matches('\u{feff}').split(['\r', '\n']).filter(|line| !line.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_unfinished_event_is_held_back_wherever_the_stream_is_cut() {
        for end in ["\n", "\r\n", "\r"] {
            let passed = "data: a\n: within\ndata: b\n\n: ping\n".replace('\n', end);
            let stream = format!("{passed}data: c{end}");
            for cut in 0..stream.len() {
                let (mut events, mut taken) = (Events::default(), Vec::new());
                let (first, second) = stream.as_bytes().split_at(cut);
                for chunk in [first, second] {
                    events.push(chunk, |event| {
                        taken.push(String::from_utf8_lossy(event).to_string())
                    });
                }
                assert_eq!(taken.concat(), passed);
                assert_eq!(data(&taken[0]), " a\n b");
            }
        }
    }
}
