//! Every bound on what a client or a provider can make grow. `docs/security.md` lists them.

/// Milliseconds: since the Unix epoch, or as a span.
pub type Millis = u64;

/// A JWT or an opaque token.
pub const TOKEN_BYTES: usize = 32 * 1024;
/// The body of a provider's reply.
pub const REPLY_BYTES: usize = 512 * 1024;
/// A body sent to one of our endpoints, and how long it may take to arrive.
pub const BODY_BYTES: usize = 64 * 1024;
pub const BODY_WAIT: Millis = 5_000;

/// With `fetch_groups`: the pages read for one user, and the time after which no more are asked for.
pub const GROUP_PAGES: usize = 30;
pub const GROUPS_WAIT: Millis = 10_000;

/// A body for a route with `mcp`, by default, and the messages and names in one.
pub const MCP_BODY_BYTES: usize = 4 << 20;
pub const MCP_BATCH: usize = 256;
/// One message of an MCP server, where it may hold a list.
pub const MCP_ANSWER_BYTES: usize = 16 << 20;

/// With `oauth_server`: how long a consent page and a code last, and how long a refresh token that
/// has been spent still works for parallel requests.
pub const CONSENT_LIFETIME: Millis = 600_000;
pub const CODE_LIFETIME: Millis = 60_000;
pub const ROTATION_GRACE: Millis = 20_000;
/// A registered client's id, a client's metadata document, and those that a worker keeps.
pub const CLIENT_ID_BYTES: usize = 2_048;
pub const CLIENT_DOCUMENT_BYTES: usize = 16 * 1024;
pub const CLIENT_DOCUMENTS: usize = 64;
/// The longest code that is put in a URL, and the table of longer ones.
pub const INLINE_CODE_BYTES: usize = 6_000;
pub const LONG_CODE_SLOTS: u16 = 64;
pub const LONG_CODES_PER_SLOT: usize = 4;
/// The table of spent codes and refresh tokens.
pub const GRANT_SLOTS: u16 = 1024;
pub const GRANTS_PER_SLOT: usize = 64;

/// Usable keys kept from one key set.
pub const KEYS: usize = 100;
/// Keys tried for one token, which matters when it names none.
pub const KEYS_TRIED: usize = 10;
/// The shortest time between two key fetches that tokens ask for.
pub const KEY_REFETCH: Millis = 5_000;

/// Name and value of one cookie, leaving room for attributes under the browsers' 4096.
pub const COOKIE_BYTES: usize = 3_750;
/// Token cookies in one session. Twelve stay under Envoy's 60 KiB of request headers.
pub const CHUNKS: usize = 12;
/// Earlier tokens that a session remembers, so that a logout can end them.
pub const REMEMBERED_TOKENS: usize = 8;
/// `OAuthHMAC` cookies tried in one request.
pub const SESSION_CANDIDATES: usize = 4;
/// Cookies in one request. Browsers keep 180 for a site.
pub const COOKIES: usize = 512;
/// Cookies that one response clears.
pub const COOKIES_CLEARED: usize = 128;

/// All login cookies of one browser together, and how long one lasts.
pub const LOGIN_COOKIE_BYTES: usize = 3_000;
pub const LOGIN_LIFETIME: Millis = 1_800_000;
/// The longest return path that the browser carries, and the longest kept at all.
pub const INLINE_LINK_BYTES: usize = 900;
pub const LINK_BYTES: usize = 16 * 1024;
pub const LINK_SLOTS: u16 = 1024;

/// Readings of one path, by number and by total size.
pub const READINGS: usize = 64;
pub const READING_BYTES: usize = 128 * 1024;
/// Methods, and hosts, that one request names.
pub const ALTERNATIVES: usize = 4;

/// How deep `any_of`, `all_of` and `not` nest in a requirement, and its conditions in all.
pub const REQUIREMENT_DEPTH: usize = 16;
pub const REQUIREMENT_CONDITIONS: usize = 1000;

/// Per worker: requests that wait for keys, a body or another request's lookup.
pub const WAITING: usize = 1024;
/// Per worker: requests that wait for a refresh.
pub const WAITING_SESSIONS: usize = 2048;
/// Per worker: calls in flight for sessions, and for each kind of call that a stranger can cause.
pub const SESSION_CALLS: usize = 256;
pub const UNAUTHENTICATED_CALLS: usize = 64;
/// Per worker and kind: calls that prove nobody's identity, as a burst and per second.
pub const UNAUTHENTICATED_BURST: u64 = 400;
pub const UNAUTHENTICATED_RATE: u64 = 40;
/// Per worker: bcrypt rounds spent on wrong passwords, as a burst and per second.
pub const BCRYPT_BURST: u64 = 8192;
pub const BCRYPT_RATE: u64 = 1024;
pub const BCRYPT_COST: u32 = 12;
/// Per worker and address: time spent on bad signatures, in tenths of a millisecond, as a burst and
/// per second. Past it, that address's new tokens are delayed, for at most this long.
pub const BAD_SIGNATURE_BURST: u64 = 3_000;
pub const BAD_SIGNATURE_RATE: u64 = 500;
pub const BAD_SIGNATURE_DELAY: Millis = 10_000;
/// Per worker: log lines about refused requests, as a burst and per second.
pub const LOG_BURST: u64 = 1000;
pub const LOG_RATE: u64 = 50;

/// Slots for the leases on work in progress.
pub const LEASE_SLOTS: u16 = 256;
/// The table of the results of refreshes.
pub const REFRESH_SLOTS: u16 = 1024;
pub const REFRESHES_PER_SLOT: usize = 8;
/// How long a refresh's result waits for the browser to show the new cookies, and how long
/// requests with the old ones still get it after that.
pub const REFRESH_KEPT: Millis = 900_000;
pub const REFRESH_KEPT_ONCE_SHOWN: Millis = 30_000;
/// How long a refresh's call may take, however early the requests that wait for it give up.
pub const REFRESH_CALL: Millis = 30_000;
/// How long a logout is kept where sessions are shorter than this, since tokens may not be.
pub const LOGOUT_KEPT: Millis = 7 * 86_400_000;
/// How long an operator's order or a security event is kept.
pub const IMPOSED_KEPT: Millis = 400 * 86_400_000;
/// Each provider's table of revocations. It evicts nothing below about 1,200,000 records.
pub const RECORD_SHARDS: usize = 1024;
pub const RECORDS_PER_SHARD: usize = 1400;
/// Of those, front-channel logouts of sessions that nobody knows.
pub const UNCONFIRMED_PER_SHARD: usize = 64;
/// Per process: the records that one account may cause at once, and the time to earn one more.
pub const QUOTA_RECORDS: u64 = 5_000;
pub const QUOTA_REFILL: Millis = 60_000;

/// Per worker: memory for signatures remembered as good (about 150,000), and for tokens or
/// passwords remembered as bad.
pub const SIGNATURE_CACHE_BYTES: usize = 9_000_000;
pub const REFUSAL_CACHE_BYTES: usize = 1_000_000;
/// Per worker: all caches of all instances together, of the 1 GiB that a VM has.
pub const ALL_CACHE_BYTES: u64 = 400_000_000;
