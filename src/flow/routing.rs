//! Where a request is going: its origin, its site, and its routes or endpoint.

use std::cell::RefCell;
use std::rc::Rc;

use crate::config::{Config, Endpoint, OauthEndpoint, Paths, metadata_path};
use crate::error::{Code, Result, quote};
use crate::http::{
    HostIndex, LocalPath, Origin, Request, ReturnAddress, Url, form_value, host_name,
};
use crate::policy::{Router, Rules, Target};
use crate::runtime::Io;
use crate::session::cookie::{CookieKeys, Site};

const RESOURCE_METADATA: &[u8] = b"/.well-known/oauth-protected-resource";
const SERVER_METADATA: &str = "/.well-known/oauth-authorization-server";

pub struct Routing {
    io: Rc<Io>,
    config: Rc<Config>,
    keys: Rc<[CookieKeys]>,
    router: Router,
    allowed_hosts: HostIndex<()>,
    /// Those that the filter answers, by path.
    endpoints: Vec<(String, Endpoint)>,
    /// That of the previous request, which the next one is likely to share.
    last_origin: RefCell<Option<Rc<Origin>>>,
}

impl Routing {
    pub fn new(io: Rc<Io>, config: Rc<Config>, keys: Rc<[CookieKeys]>) -> Self {
        let mut allowed_hosts = HostIndex::default();
        for pattern in &config.allowed_hosts {
            allowed_hosts.insert(Some(pattern), ());
        }
        Self {
            io,
            keys,
            router: Router::new(config.routes.clone()),
            allowed_hosts,
            endpoints: endpoints_of(&config),
            last_origin: RefCell::default(),
            config,
        }
    }

    pub fn endpoint(&self, request: &Request) -> Option<Endpoint> {
        let path = request.path();
        if let Some((_, endpoint)) = self.endpoints.iter().find(|(own, _)| own.as_bytes() == path) {
            return Some(*endpoint);
        }
        if !path.starts_with(RESOURCE_METADATA) {
            return None;
        }
        self.described_resource(request).map(|_| Endpoint::ResourceMetadata)
    }

    /// The resource whose metadata `request` asks for.
    pub fn described_resource(&self, request: &Request) -> Option<&Url> {
        let path = request.path();
        let authority = self.as_seen(request, "x-forwarded-host", ":authority");
        let host = host_name(authority).unwrap_or_default();
        let routes = self.config.routes.iter().filter(|route| route.matches_host(&host));
        let resources = routes.filter_map(|route| route.resource.as_ref());
        let at_path = resources.filter(|resource| metadata_path(resource).as_bytes() == path);
        at_path.min_by_key(|resource| !resource.host().eq_ignore_ascii_case(&host))
    }

    pub fn rules(&self, request: &Request) -> Result<Rules<'_>> {
        let authorities = self.authorities(request);
        self.router.rules(Target {
            path: request.path(),
            methods: request.methods(),
            authorities,
            client: request.client,
        })
    }

    /// The rules that a browser will meet at `page`.
    pub fn rules_of_page(&self, request: &Request, page: &ReturnAddress) -> Result<Rules<'_>> {
        // Whoever changes this number gets a login that the resource's rules then refuse.
        if self.config.is_client_login(page)
            && let Some(Ok(route)) =
                form_value(page.path.query().as_bytes(), "route").map(|n| n.parse())
        {
            return self.router.rules_of(route);
        }
        let path = page.path.as_str().split(['?', '#']).next().unwrap_or_default().as_bytes();
        let authorities: Vec<&[u8]> =
            match page.origin.as_ref().and_then(|own| own.split_once("://")) {
                Some((_, authority)) => vec![authority.as_bytes()],
                None => self.authorities(request).collect(),
            };
        self.router.rules(Target {
            path,
            methods: [&b"GET"[..]],
            authorities,
            client: request.client,
        })
    }

    /// [`Self::allowed_address`], or else `/`.
    pub fn return_address(&self, request: &Request, target: &str) -> Result<ReturnAddress> {
        let allowed = self.allowed_address(request, target)?;
        Ok(allowed.unwrap_or_else(|| self.on_this_host(request, LocalPath::root())))
    }

    /// Where the `?rd=` value `target` leads, if to a page of this site or of an allowed host.
    pub fn allowed_address(
        &self,
        request: &Request,
        target: &str,
    ) -> Result<Option<ReturnAddress>> {
        let own = self.origin(request)?;
        let Some((origin, path)) = Origin::split(target) else {
            let path = LocalPath::new(target.as_bytes());
            return Ok(path.map(|path| self.on_this_host(request, path)));
        };
        if origin.text == own.text {
            return Ok(Some(ReturnAddress::local(path)));
        }
        let allowed = self.is_allowed(origin.host.as_bytes()) && (origin.secure || !own.secure);
        Ok(allowed.then_some(ReturnAddress { origin: Some(origin.text), path }))
    }

    /// `path` on the request's host, if that is one of the apps that share the session of
    /// `base_url`. Any other host, such as `127.0.0.1` for `localhost`, would not get the cookies.
    pub fn on_this_host(&self, request: &Request, path: LocalPath) -> ReturnAddress {
        let (Some(base), Some(session), Ok(seen)) =
            (&self.config.base_url, &self.config.session, self.apparent_origin(request))
        else {
            return ReturnAddress::local(path);
        };
        if seen.host == base.host
            || !session.shares_cookies_with(&seen.host)
            || !self.is_allowed(seen.host.as_bytes())
        {
            return ReturnAddress::local(path);
        }
        // With another scheme, the request's port is not the one to come back to.
        let port = base
            .authority()
            .rsplit_once(':')
            .map(|(_, port)| format!(":{port}"))
            .unwrap_or_default();
        let authority = if seen.secure == base.secure {
            seen.authority().into()
        } else {
            format!("{}{port}", seen.host)
        };
        let origin = Origin::new(base.secure, authority.as_bytes()).map(|origin| origin.text);
        ReturnAddress { origin, path }
    }

    /// `base_url`, if the request seems to be for another origin. A login cookie that was set
    /// there would not reach the callback.
    pub fn other_login_origin(&self, request: &Request) -> Option<&Origin> {
        let base = self.config.base_url.as_deref()?;
        self.apparent_origin(request).ok().is_none_or(|seen| seen.text != base.text).then_some(base)
    }

    pub fn site(&self, request: &Request) -> Result<Site> {
        let Some(config) = self.config.session.clone() else {
            return Err(Code::NoCredential.because("sessions are not configured"));
        };
        Ok(Site {
            config,
            keys: self.keys.clone(),
            origin: self.origin(request)?,
            io: self.io.clone(),
        })
    }

    /// `allowed_hosts` holds for every credential, or an unlisted host would slip past the
    /// routes that name hosts.
    pub fn check_host(&self, request: &Request) -> Result<()> {
        if self.config.allowed_hosts.is_empty() {
            return Ok(());
        }
        // Apps differ on which of several forwarded hosts they take.
        let seen = self.as_seen(request, "x-forwarded-host", ":authority");
        let forwarded = self.authorities(request).skip(1).filter(|host| !host.is_empty());
        match [seen].into_iter().chain(forwarded).find(|host| !self.is_allowed(host)) {
            Some(host) => Err(Code::HostNotAllowed
                .because(format!("host {} is not in allowed_hosts", quote(host)))),
            None => Ok(()),
        }
    }

    /// Whether the request is for somebody else's host, however Envoy or an app reads it.
    pub fn is_for_other_host(&self, request: &Request) -> bool {
        self.authorities(request).all(|authority| {
            host_name(authority).is_some_and(|host| self.allowed_hosts.find(&host).next().is_none())
        })
    }

    fn is_allowed(&self, authority: &[u8]) -> bool {
        host_name(authority).is_some_and(|host| self.allowed_hosts.find(&host).next().is_some())
    }

    /// Whether `origin`, the value of an `Origin` header, is the site's or the request's own.
    pub fn is_own_origin(&self, request: &Request, origin: &[u8]) -> bool {
        let Ok(site) = self.origin(request) else { return false };
        let requested =
            Origin::new(site.secure, self.as_seen(request, "x-forwarded-host", ":authority"));
        site.text.as_bytes() == origin || requested.is_some_and(|own| own.text.as_bytes() == origin)
    }

    /// The origin of our endpoints.
    pub fn origin(&self, request: &Request) -> Result<Rc<Origin>> {
        match &self.config.base_url {
            Some(base) => Ok(base.clone()),
            None => self.apparent_origin(request),
        }
    }

    /// The origin that the request seems to be for. A balancer in front may have changed it.
    fn apparent_origin(&self, request: &Request) -> Result<Rc<Origin>> {
        let scheme = self.as_seen(request, "x-forwarded-proto", ":scheme");
        let authority = self.as_seen(request, "x-forwarded-host", ":authority");
        let secure = scheme.eq_ignore_ascii_case(b"https") || scheme.eq_ignore_ascii_case(b"wss");
        let mut last = self.last_origin.borrow_mut();
        if let Some(origin) = last.as_ref().filter(|origin| origin.is(secure, authority)) {
            return Ok(origin.clone());
        }

        let origin = Origin::new(secure, authority).ok_or_else(|| {
            Code::HostNotAllowed.because(format!("host {} is malformed", quote(authority)))
        })?;
        Ok(last.insert(origin.into()).clone())
    }

    /// Every host that the app might take the request to be for.
    fn authorities<'a>(&self, request: &'a Request) -> impl Iterator<Item = &'a [u8]> {
        let forwarded = self.config.trust_proxy.then(|| request.forwarded_hosts());
        [request.header(":authority")].into_iter().chain(forwarded.into_iter().flatten())
    }

    /// Each proxy appends to the `forwarded` header, so its first item is what the browser used.
    fn as_seen<'a>(&self, request: &'a Request, forwarded: &str, own: &str) -> &'a [u8] {
        if self.config.trust_proxy
            && let Some(first @ [_, ..]) = request.items(forwarded).next()
        {
            return first;
        }
        request.header(own)
    }
}

/// Where nobody logs in, the login paths belong to the app.
pub fn endpoints_of(config: &Config) -> Vec<(String, Endpoint)> {
    let logs_in = config.login_providers().next().is_some();
    let served = |endpoint| match endpoint {
        Endpoint::Userinfo
        | Endpoint::Jwks
        | Endpoint::EndSessions
        | Endpoint::SecurityEvents
        | Endpoint::Ready => true,
        // Without logins, that path is the app's own unless the configuration says otherwise.
        Endpoint::BackchannelLogout => {
            logs_in
                || config.revocation.is_some()
                || config.paths.backchannel_logout != Paths::default().backchannel_logout
        }
        _ => logs_in,
    };
    let all = config.paths.all().filter(|(endpoint, ..)| served(*endpoint));
    let metadata = (SERVER_METADATA.into(), Endpoint::Oauth(OauthEndpoint::Metadata));
    let metadata = config.oauth_server.is_some().then_some(metadata);
    all.map(|(endpoint, _, path)| (path.into(), endpoint)).chain(metadata).collect()
}
