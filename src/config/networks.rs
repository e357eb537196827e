//! Lists of addresses and CIDR ranges.

use std::net::IpAddr;

use ipnet::IpNet;
use schemars::JsonSchema;
use serde::Deserialize;

/// Sorted and without overlaps, so that a binary search finds an address.
#[derive(PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "Vec<Range>")]
#[schemars(with = "Vec<String>", inline)]
pub struct Networks(Vec<IpNet>);

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Range(IpNet);

impl Networks {
    pub fn contains(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        let after = self.0.partition_point(|range| range.addr() <= address);
        let candidate = after.checked_sub(1).and_then(|index| self.0.get(index));
        candidate.is_some_and(|range| range.contains(&address))
    }

    /// Whether every address of `other` is among these.
    pub(super) fn covers(&self, other: &Self) -> bool {
        other.0.iter().all(|inner| self.0.iter().any(|outer| outer.contains(inner)))
    }

    pub(super) fn has_whole_internet(&self) -> bool {
        self.0.iter().any(|range| range.prefix_len() == 0)
    }

    pub fn texts(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(IpNet::to_string)
    }
}

impl TryFrom<Vec<Range>> for Networks {
    type Error = &'static str;

    fn try_from(ranges: Vec<Range>) -> Result<Self, Self::Error> {
        if ranges.is_empty() {
            return Err("is empty, so no address could match");
        }
        let mut merged = IpNet::aggregate(&ranges.into_iter().map(|range| range.0).collect());
        merged.sort_unstable();
        Ok(Self(merged))
    }
}

impl TryFrom<String> for Range {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let range = parse(&text).ok_or(
            "expected an address or a CIDR range, such as 192.0.2.7, 10.0.0.0/8 or 2001:db8::/32",
        )?;
        // It could mean the one address or its whole range, and a wrong guess would let others in.
        if range != range.trunc() {
            let (whole, one) = (range.trunc(), range.addr());
            return Err(format!("write {whole} for the whole range, or {one} for the one address"));
        }
        Ok(Self(range))
    }
}

/// An IPv4-mapped range becomes an IPv4 one, as a client's address does.
fn parse(text: &str) -> Option<IpNet> {
    let Some((address, length)) = text.split_once('/') else {
        return Some(text.parse::<IpAddr>().ok()?.to_canonical().into());
    };
    let (address, length): (IpAddr, u8) = (address.parse().ok()?, length.parse().ok()?);
    let mapped_bits = if address == address.to_canonical() { 0 } else { 96 };
    IpNet::new(address.to_canonical(), length.checked_sub(mapped_bits)?).ok()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_address_is_found_among_ranges_that_overlap() {
        let ranges = json!([
            "10.1.0.0/16",
            "10.0.0.0/8",
            "192.0.2.7",
            "::ffff:172.16.0.0/108",
            "2001:db8::8/126",
            "255.255.255.255"
        ]);
        let networks: Networks = serde_json::from_value(ranges).unwrap();
        let has = |address: &str| networks.contains(address.parse().unwrap());
        for inside in [
            "10.255.0.1",
            "::ffff:10.1.2.3",
            "192.0.2.7",
            "172.31.0.1",
            "2001:db8::b",
            "255.255.255.255",
        ] {
            assert!(has(inside), "{inside}");
        }
        for outside in ["9.255.255.255", "11.0.0.0", "192.0.2.8", "2001:db8::c", "::a01:203", "::"]
        {
            assert!(!has(outside), "{outside}");
        }
    }

    #[test]
    fn a_range_that_could_be_misread_is_refused() {
        for text in
            ["10.0.0.1/8", "10.0.0", "010.0.0.1", "10.0.0.0/33", "::ffff:0:0/95", "[::1]", ""]
        {
            assert!(Range::try_from(text.to_owned()).is_err(), "{text}");
        }
    }
}
