//! Bearer tokens that need more than a signature.

mod introspection;
mod resources;

use crate::world::World;
use oidc_gate::internals::flow::Decision;

fn show(world: &mut World, target: &str, token: &str) -> Decision {
    world.ask(target, &[("authorization", format!("Bearer {token}").as_bytes())])
}
