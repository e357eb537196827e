//! What a client's JSON-RPC messages ask for, read as the server will read them.

use serde_json::{Value, json};

use super::json::{self, Shape, look_alike};
use crate::config::Primitive;
use crate::error::{Code, Failure, Result};
use crate::http::Request;

const LEAF: Shape = Shape::Members(&[]);
const PARAMS: Shape = Shape::Members(&[
    ("name", LEAF),
    ("uri", LEAF),
    ("arguments", Shape::Arguments),
    ("ref", Shape::Members(&[("name", LEAF), ("uri", LEAF)])),
    ("notifications", Shape::Members(&[("resourceSubscriptions", LEAF)])),
]);
const MESSAGE: Shape = Shape::Members(&[("id", LEAF), ("method", LEAF), ("params", PARAMS)]);

/// The methods that rules concern.
const METHODS: [(&str, Effect); 11] = [
    ("tools/call", Effect::Uses(Primitive::Tool)),
    ("prompts/get", Effect::Uses(Primitive::Prompt)),
    ("resources/read", Effect::Uses(Primitive::Resource)),
    ("resources/subscribe", Effect::Uses(Primitive::Resource)),
    ("resources/unsubscribe", Effect::Uses(Primitive::Resource)),
    ("completion/complete", Effect::Completes),
    ("subscriptions/listen", Effect::Listens),
    ("tools/list", Effect::Lists),
    ("prompts/list", Effect::Lists),
    ("resources/list", Effect::Lists),
    ("resources/templates/list", Effect::Lists),
];

/// JSON-RPC leaves this range to applications. MCP has no code for a refusal.
const REFUSED: i32 = -31403;

#[derive(Clone, Copy, PartialEq)]
enum Effect {
    Uses(Primitive),
    Completes,
    Listens,
    Lists,
}

/// One tool, prompt or resource.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Item<'a> {
    pub primitive: Primitive,
    /// Or a resource's URI.
    pub name: &'a str,
}

/// One message, or a batch of them.
pub struct Body(Value);

impl Body {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let text = str::from_utf8(bytes).map_err(|_| unreadable("It is not UTF-8."))?;
        let parsed = json::read(text, &MESSAGE).map_err(|error| {
            let problem =
                error.to_string().replace("recursion limit exceeded", "nested too deeply");
            unreadable(&format!("Its JSON is refused: {problem}."))
        });

        let body = Self(parsed?);
        if body.messages().is_empty() || !body.messages().iter().all(Value::is_object) {
            return Err(unreadable("It is neither an object nor a list of objects."));
        }
        Ok(body)
    }

    /// A client's reply to the server has none.
    pub fn methods(&self) -> impl Iterator<Item = &str> {
        self.messages().iter().filter_map(|message| message.get("method")?.as_str())
    }

    pub fn asks_for_list(&self) -> bool {
        self.methods().any(|method| METHODS.contains(&(method, Effect::Lists)))
    }

    /// All that it would use. A message without an `id` counts too, since a server may run it.
    pub fn items(&self) -> Result<Vec<Item<'_>>> {
        let mut items = Vec::new();
        for message in self.messages() {
            for (primitive, name) in names_in(message)? {
                let name = name.as_str().ok_or_else(|| unreadable("A name or URI is missing."))?;
                items.push(Item { primitive, name });
            }
        }
        Ok(items)
    }

    /// An error for each request in it. `None` if nothing in it expects an answer.
    pub fn errors(&self, text: &str, data: &Value) -> Option<Value> {
        let requests = self.messages().iter().filter(|message| message.get("method").is_some());
        let ids = requests.filter_map(|message| message.get("id"));
        let error = json!({"code": REFUSED, "message": text, "data": data});
        let mut errors: Vec<Value> =
            ids.map(|id| json!({"jsonrpc": "2.0", "id": id, "error": error})).collect();
        if self.0.is_array() && !errors.is_empty() { Some(errors.into()) } else { errors.pop() }
    }

    fn messages(&self) -> &[Value] {
        self.0.as_array().map_or(std::slice::from_ref(&self.0), Vec::as_slice)
    }
}

/// The values in the places where the message's method names what it uses.
fn names_in(message: &Value) -> Result<Vec<(Primitive, &Value)>> {
    let Some(method) = message.get("method") else { return Ok(Vec::new()) };
    let plain = method.as_str().filter(|name| name.bytes().all(|b| b.is_ascii_graphic()));
    let method = plain.ok_or_else(|| unreadable("Its method is not a plain name."))?;
    let effect = match METHODS.iter().find(|(name, _)| look_alike(name, method)) {
        Some((name, effect)) if *name == method => *effect,
        Some((name, _)) => return Err(unreadable(&format!("Its method resembles {name}."))),
        None => return Ok(Vec::new()),
    };

    let params = member(message, "params");
    Ok(match effect {
        Effect::Uses(Primitive::Resource) => vec![(Primitive::Resource, member(params, "uri"))],
        Effect::Uses(primitive) => vec![(primitive, member(params, "name"))],
        Effect::Completes => {
            let reference = member(params, "ref");
            let places = [(Primitive::Prompt, "name"), (Primitive::Resource, "uri")];
            let mut names = Vec::from(places.map(|(kind, key)| (kind, member(reference, key))));
            names.retain(|(_, name)| !name.is_null());
            if names.is_empty() {
                return Err(unreadable("It names no prompt or resource to complete."));
            }
            names
        }
        Effect::Listens => match member(member(params, "notifications"), "resourceSubscriptions") {
            Value::Null => Vec::new(),
            Value::Array(uris) => uris.iter().map(|uri| (Primitive::Resource, uri)).collect(),
            _ => return Err(unreadable("Its resourceSubscriptions is not a list.")),
        },
        Effect::Lists => Vec::new(),
    })
}

fn member<'a>(object: &'a Value, key: &str) -> &'a Value {
    object.get(key).unwrap_or(&Value::Null)
}

/// Fails if the server would decode the body of `request` into other text than we see.
pub fn check_headers(request: &Request) -> Result<()> {
    let refuse = |problem: &str| Err(Code::MediaType.because(problem).showing(problem));
    if request.items("content-encoding").any(|coding| !coding.eq_ignore_ascii_case(b"identity")) {
        return refuse("The body must not be compressed.");
    }
    if !request.is_json() || request.items("content-type").count() > 1 {
        return refuse("The content type must be application/json.");
    }

    let media_type = request.header("content-type").to_ascii_lowercase();
    let mut parameters = media_type.split(|&b| b == b';').skip(1).map(<[u8]>::trim_ascii);
    let harmless: [&[u8]; 4] = [b"", b"charset=utf-8", b"charset=\"utf-8\"", b"charset=utf8"];
    if !parameters.all(|parameter| harmless.contains(&parameter)) {
        return refuse("The content type may have no parameter but charset=utf-8.");
    }
    Ok(())
}

pub fn unreadable(problem: &str) -> Failure {
    Code::McpUnreadable.because(problem).showing(problem)
}
