//! Values by host pattern, so that finding those of a host takes the same time however many
//! patterns there are.

use foldhash::HashMap;

use super::origin::HostPattern;

pub struct HostIndex<T> {
    any: Vec<T>,
    /// A suffix starts with a dot, and a name cannot.
    named: HashMap<String, Vec<T>>,
}

impl<T> Default for HostIndex<T> {
    fn default() -> Self {
        Self { any: Vec::new(), named: HashMap::default() }
    }
}

impl<T> HostIndex<T> {
    /// `None` stands for every host.
    pub fn insert(&mut self, pattern: Option<&HostPattern>, value: T) {
        match pattern {
            Some(HostPattern::Exact(name) | HostPattern::Suffix(name)) => {
                self.named.entry(name.clone()).or_default().push(value);
            }
            None => self.any.push(value),
        }
    }

    /// `host` is as [`host_name`](super::host_name) gives it.
    pub fn find(&self, host: &str) -> impl Iterator<Item = &T> {
        let starts = host.bytes().enumerate().filter(|&(at, byte)| (at == 0) != (byte == b'.'));
        let names = starts.filter_map(|(at, _)| host.get(at..));
        self.any.iter().chain(names.filter_map(|name| self.named.get(name)).flatten())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_the_patterns_match() {
        let patterns = ["a.test", "*.test", "*.a.test", "b.a.test", "test"]
            .map(|text| HostPattern::try_from(text.to_owned()).unwrap());
        let mut index = HostIndex::default();
        for (number, pattern) in patterns.iter().enumerate() {
            index.insert(Some(pattern), number);
        }

        for host in ["a.test", "b.a.test", "ba.test", "test", ".test", ".a.test", "other", ""] {
            let mut found: Vec<usize> = index.find(host).copied().collect();
            found.sort_unstable();
            let matching: Vec<usize> = (0..5).filter(|&n| patterns[n].matches(host)).collect();
            assert_eq!(found, matching, "{host}");
        }
    }
}
