//! What the generators for Kubernetes share.

mod image;
pub mod names;
pub mod plugin_config;
pub mod probe;

use serde_json::{Map, Value, json};

pub use self::image::Image;
use super::deployment::Deployment;
use crate::cli::{Result, warn};

/// Where the module and its secrets come from.
#[derive(clap::Args)]
pub struct Supplies {
    /// The module's image, such as oci://registry.example.com/oidc-gate:TAG
    #[arg(long, value_name = "URL", value_parser = Image::parse)]
    image: Option<Image>,
    /// The Kubernetes Secret, in the same namespace, with which the image is pulled
    #[arg(long, value_name = "NAME", value_parser = names::name)]
    pub image_pull_secret: Option<String>,
    /// The Kubernetes Secret that has the variables, in the namespace of a Gateway's pods
    #[arg(long, value_name = "NAME", default_value = "oidc-gate", value_parser = names::name)]
    pub secret: String,
}

impl Supplies {
    pub fn image(&self) -> Image {
        self.image.clone().unwrap_or_else(|| {
            warn("the image is a placeholder: push the archive from `make image`, and name it with --image");
            Image::placeholder()
        })
    }

    /// The proxy's container, for a strategic merge patch.
    ///
    /// It gets the whole Secret, and not the keys that today's settings name. So a new key can
    /// reach every pod before any settings ask for it.
    pub fn container(&self, deployment: &Deployment, name: &str, probe: Option<Value>) -> Value {
        let mut container = Map::from_iter([("name".into(), name.into())]);
        if !deployment.variables.is_empty() {
            container.insert("envFrom".into(), json!([{"secretRef": {"name": self.secret}}]));
        }
        if let Some(probe) = probe {
            container.insert("startupProbe".into(), probe);
        }
        container.into()
    }
}

/// The `name` setting, as resources are named after it.
pub fn resource_name(deployment: &Deployment) -> Result<String> {
    let name = deployment.config.name.replace('_', "-");
    Ok(names::namespace(&name).map_err(|_| "name: Kubernetes needs at most 63 characters")?)
}

/// The name of a resource that belongs to one Gateway, so that another's does not replace it.
pub fn name_for_gateway(deployment: &Deployment, gateway: &str) -> Result<String> {
    let name = format!("{}-{gateway}", resource_name(deployment)?);
    if name.len() > 253 {
        return Err(format!("{name} is too long for a resource's name").into());
    }
    Ok(name)
}

pub fn gateway_reference(kind: &str, name: &str) -> Value {
    json!({"group": "gateway.networking.k8s.io", "kind": kind, "name": name})
}

/// The command that has a Gateway's pods made with the resource that `parameters` refers to.
pub fn attach_command(namespace: &str, gateway: &str, parameters: &Value) -> String {
    let patch = json!({"spec": {"infrastructure": {"parametersRef": parameters}}});
    format!(
        "kubectl -n {namespace} patch gateways.gateway.networking.k8s.io {gateway} --type merge -p '{patch}'"
    )
}
