//! Resolves `[network]`, and the network of `[node]`.

use capgate_config_file::{self as file, File, Value, in_order};
use capgate_engine::base::{CAP_SSN, NetworkId, NodeAddress, Number, PointCode};
use capgate_engine::settings::{NODE_NETWORK, Network, Node, StoredFormat};
use capgate_parser::sccp::Variant;

use crate::config::diagnostics::Problem;
use crate::config::notation::numbers;
use crate::config::syntax::values::{self, index_of, optional_integer};

/// This leaves half of the ids for the networks that reloads remove, whose ids are not reused.
const MAX_NETWORKS: usize = NetworkId::COUNT / 2;

/// Returns the network of `[node]`, and then the others in the order of the file.
pub(super) fn resolve(file: &File, node: &Node) -> Result<Vec<Network>, Problem> {
    values::at_most(MAX_NETWORKS, "networks", file.network.keys())?;
    let mut networks = vec![network(NODE_NETWORK.to_owned(), NetworkId::NODE, &file.node.network(), None)?];
    for (at, section) in in_order(&file.network) {
        let name = values::name(at)?;
        if name == NODE_NETWORK {
            return Err(Problem::at(
                at,
                format!("the name `{name}` is that of the network of [node]"),
                "choose another",
            ));
        }
        if node.stored_format == StoredFormat::V1 {
            let fix = "remove `stored_format` from [node] once no node has to go back to release 0.1.0";
            return Err(Problem::at(at, "stored format 1 cannot say which network a dialogue is in", fix));
        }
        networks.push(network(name, NetworkId::new(networks.len()), section, networks.first())?);
    }
    Ok(networks)
}

/// Without keys of its own, a network has the variant and the subsystem of `node`, and within that variant its
/// translation type.
fn network(
    name: String,
    id: NetworkId,
    section: &file::Network,
    node: Option<&Network>,
) -> Result<Network, Problem> {
    let variant = match section.variant {
        Some(file::Variant::Itu) => Variant::Itu,
        Some(file::Variant::Ansi) => Variant::Ansi,
        Some(file::Variant::China) => Variant::China,
        Some(file::Variant::Japan) => Variant::Japan,
        None => node.map_or(Variant::Itu, |node| node.variant),
    };
    let code = values::point_code(&section.point_code, variant)?;
    let translation_type = optional_integer(&section.translation_type, 0..=255)?
        .or(node.filter(|node| node.variant == variant).and_then(|node| node.translation_type));
    let title = section.global_title.as_ref().map(global_title).transpose()?;
    let ssn = ssn(&section.ssn)?.unwrap_or(node.map_or(CAP_SSN, |node| node.address.ssn()));
    Ok(Network {
        name,
        point_code: PointCode::new(id, code),
        address: NodeAddress::new(variant, code, title, translation_type, ssn),
        variant,
        translation_type,
        network_indicator: optional_integer(&section.network_indicator, 0..=3)?,
    })
}

pub(super) fn ssn(value: &Option<Value>) -> Result<Option<u8>, Problem> {
    optional_integer(value, 2..=254)
}

pub(super) fn global_title(value: &Value) -> Result<Number, Problem> {
    let refusal = |cause: String| Problem::at(value, cause, "write its digits, as in \"447700900100\"");
    let digits = numbers::digits(values::text(value)).map_err(|error| refusal(error.cause))?;
    if !digits.trim_start_matches('+').bytes().all(|octet| octet.is_ascii_digit()) {
        return Err(refusal("a global title has decimal digits only".to_owned()));
    }
    digits.parse().map_err(refusal)
}

/// Returns the network that a section's key `network` names, which is that of `[node]` if the key is missing.
pub(super) fn named<'a>(name: &Option<Value>, networks: &'a [Network]) -> Result<&'a Network, Problem> {
    let id = name.as_ref().map_or(Ok(NetworkId::NODE), |name| id_of(name, networks))?;
    Ok(&networks[id.index()])
}

pub(super) fn id_of(name: &Value, networks: &[Network]) -> Result<NetworkId, Problem> {
    index_of(name, "network", networks.iter().map(|network| network.name.as_str())).map(NetworkId::new)
}

pub(super) fn point_code(value: &Value, network: &Network) -> Result<PointCode, Problem> {
    values::point_code(value, network.variant).map(|code| PointCode::new(network.id(), code))
}
