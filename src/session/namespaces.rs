//! Where the sessions of each provider keep their shared data.

use std::rc::Rc;

use crate::config::Config;
use crate::encoding::Digest;
use crate::provider::Provider;
use crate::runtime::Io;
use crate::store::Namespace;

/// By provider, and then by session secret.
pub struct SessionNamespaces(Vec<Rc<[Namespace]>>);

impl SessionNamespaces {
    /// The data belongs to whoever accepts the same cookies, so it survives any other change to
    /// the configuration.
    pub fn new(io: &Rc<Io>, config: &Config, secrets: &[Digest]) -> Self {
        let name = config.name.as_bytes();
        let cookie = config.session.as_ref().map_or("", |session| &session.cookie_names.hmac);
        let by_provider = config.providers.iter().map(|provider| {
            let [issuer, client] = provider.binding();
            let secrets = if provider.logs_in() { secrets } else { &[] };
            let namespace = |secret: &Digest| {
                Namespace::new(io, &[secret, name, issuer, client, cookie.as_bytes()])
            };
            secrets.iter().map(namespace).collect()
        });
        Self(by_provider.collect())
    }

    pub fn of(&self, provider: &Provider) -> Rc<[Namespace]> {
        self.0.get(provider.index).cloned().unwrap_or_default()
    }
}
