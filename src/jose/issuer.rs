//! The names that one provider signs under.

use super::Claims;

#[derive(Clone, Copy)]
pub struct Issuer<'a> {
    /// This and the aliases may contain `{tenantid}`, which stands for any of `tenants`.
    pub name: &'a str,
    pub aliases: &'a [String],
    pub tenants: &'a [String],
}

impl Issuer<'_> {
    pub const TENANT: &'static str = "{tenantid}";

    pub fn is(&self, name: &str) -> bool {
        if self.tenants.is_empty() {
            // A single tenant is the first segment of the issuer's path.
            return self.is_for_tenant(name, self.name.split('/').nth(3).unwrap_or_default());
        }
        self.tenants.iter().any(|tenant| self.is_for_tenant(name, tenant))
    }

    /// Whether `iss` is this issuer, and agrees with `tid` where there are tenants.
    pub fn issued(&self, claims: &Claims) -> bool {
        if self.tenants.is_empty() {
            return self.is(claims.issuer());
        }
        let tenant = claims.text("tid").filter(|tid| self.tenants.iter().any(|own| own == tid));
        tenant.is_some_and(|tenant| self.is_for_tenant(claims.issuer(), tenant))
    }

    fn is_for_tenant(&self, name: &str, tenant: &str) -> bool {
        let spells = |own: &str| match own.split_once(Self::TENANT) {
            Some((start, end)) => {
                name.strip_prefix(start).and_then(|rest| rest.strip_suffix(end)) == Some(tenant)
            }
            None if self.tenants.is_empty() => own == name,
            None => own == name && own.split('/').any(|segment| segment == tenant),
        };
        !name.is_empty() && (spells(self.name) || self.aliases.iter().any(|alias| spells(alias)))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn aliases_hold_for_the_listed_tenants_only() {
        let aliases =
            ["https://v1/{tenantid}/", "https://old/b", "https://old/c"].map(String::from);
        let tenants = ["a", "b"].map(String::from);
        let several =
            Issuer { name: "https://v2/{tenantid}/v2.0", aliases: &aliases, tenants: &tenants };
        let issued = |iss, tid| {
            several.issued(&serde_json::from_value(json!({"iss": iss, "tid": tid})).unwrap())
        };
        assert!(
            issued("https://v2/a/v2.0", "a")
                && issued("https://v1/a/", "a")
                && issued("https://old/b", "b")
        );
        assert!(!issued("https://v1/c/", "c") && !issued("https://old/c", "c"));
        assert!(!issued("https://v1/a/", "b") && !issued("https://old/b", "a"));

        let single = Issuer { name: "https://v2/a/v2.0", aliases: &aliases[..1], tenants: &[] };
        assert!(single.is("https://v1/a/") && !single.is("https://v1/b/"));
    }
}
