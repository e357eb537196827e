//! The parts of HTTP that the filter reads and writes, free of any host.

pub mod caching;
mod headers;
mod host_index;
mod origin;
mod redirect_uri;
mod reply;
mod request;
mod return_address;
mod syntax;
mod url;

pub use headers::Headers;
pub use host_index::HostIndex;
pub use origin::{CallerOrigin, HostPattern, Origin, host_name};
pub use redirect_uri::RedirectUri;
pub use reply::Reply;
pub use request::Request;
pub use return_address::ReturnAddress;
pub use syntax::{
    basic_credentials, fold_address, is_address, is_token, same_header, split_once,
    strip_prefix_ignoring_case,
};
pub use url::{LocalPath, Url, form, form_value, is_same_url, with_query};
