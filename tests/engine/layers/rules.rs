//! The rules for imports. Each check returns a line for every violation.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::source::{Crate, Path, Reference};

/// The parts of the standard library that do I/O or read a clock.
const IO: [&str; 15] = [
    "std::env",
    "std::fs",
    "std::io::stderr",
    "std::io::stdin",
    "std::io::stdout",
    "std::net::TcpListener",
    "std::net::TcpStream",
    "std::net::ToSocketAddrs",
    "std::net::UdpSocket",
    "std::os",
    "std::process",
    "std::thread",
    "std::time::Instant",
    "std::time::SystemTime",
    "std::time::UNIX_EPOCH",
];

/// Checks that `order` lists exactly the crate's top-level modules, and that each of them imports only from
/// those before it.
pub(super) fn check_order(source: &Crate, order: &[&str]) -> BTreeSet<String> {
    let top_level = source.file_modules().filter(|path| path.len() == 2);
    let (found, listed) = (top_level.map(|path| &*path[1]).collect(), order.iter().copied().collect());
    let mut violations = BTreeSet::new();
    let difference = |a: &BTreeSet<&str>, b| Vec::from_iter(a.difference(b).map(ToString::to_string));
    violations
        .extend(difference(&found, &listed).iter().map(|name| format!("`{name}` has no place in the order")));
    violations.extend(difference(&listed, &found).iter().map(|name| format!("`{name}` does not exist")));

    let rank = |module: &Path| order.iter().position(|name| module.get(1).is_some_and(|top| top == name));
    for Reference { file, from, to, .. } in source.references() {
        if let Some((own, other)) = rank(&from).zip(to.as_ref().and_then(rank))
            && other > own
        {
            violations.insert(format!("{file} imports from `{}`, which is above it", order[other]));
        }
    }
    violations
}

/// Checks, in every folder, that no subfolder is in a cycle with the folder's other subfolders and files. Files
/// of one folder may import each other, and a unit test may build its input with the code around it.
pub(super) fn check_cycles(source: &Crate) -> BTreeSet<String> {
    let mut folders = BTreeMap::<Path, Graph>::new();
    for Reference { file, from, to, .. } in source.references().into_iter().filter(|it| !it.is_in_test) {
        let Some(to) = to.filter(|to| *to != from) else { continue };
        let depth = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
        // The folder's own `mod.rs` or `lib.rs` is the node with the empty name.
        let [a, b] = [&from, &to].map(|module| module.get(depth).cloned().unwrap_or_default());
        let import = format!("{file} imports from {}", to.join("::"));
        folders.entry(from[..depth].to_vec()).or_default().entry(a).or_default().entry(b).or_insert(import);
    }
    let mut violations = BTreeSet::new();
    for (folder, graph) in &folders {
        for name in graph.keys() {
            let node = [folder.as_slice(), std::slice::from_ref(name)].concat();
            let is_folder =
                source.file_modules().any(|path| path.len() > node.len() && path.starts_with(&node));
            if let Some(imports) = shortest_cycle(graph, name).filter(|_| is_folder) {
                violations.insert(format!("{}/ is in a cycle: {}", node[1..].join("/"), imports.join("; ")));
            }
        }
    }
    violations
}

/// For each file or subfolder of one folder, the others that it imports from, each with one such import.
type Graph = BTreeMap<String, BTreeMap<String, String>>;

/// Returns the imports that lead from `start` back to it.
fn shortest_cycle<'a>(graph: &'a Graph, start: &'a str) -> Option<Vec<&'a str>> {
    let (mut queue, mut seen) = (VecDeque::from([(start, Vec::new())]), BTreeSet::new());
    while let Some((node, imports)) = queue.pop_front() {
        for (next, import) in graph.get(node).into_iter().flatten() {
            let imports = [imports.as_slice(), &[import.as_str()]].concat();
            if next == start {
                return Some(imports);
            } else if seen.insert(next) {
                queue.push_back((next, imports));
            }
        }
    }
    None
}

/// Checks that nothing outside tests names a part of the standard library that does I/O or reads a clock.
pub(super) fn check_no_io(source: &Crate) -> BTreeSet<String> {
    let mut violations = BTreeSet::new();
    for Reference { file, item, .. } in source.references().into_iter().filter(|it| !it.is_in_test) {
        let is_named = |io: &&str| {
            let io = Vec::from_iter(io.split("::"));
            // A glob import names everything below it.
            io.iter().zip(&item).all(|(a, b)| a == b || b == "*")
                && (item.len() >= io.len() || item.contains(&"*".to_owned()))
        };
        violations.extend(IO.into_iter().find(is_named).map(|io| format!("{file} names {io}")));
    }
    violations
}

/// Checks that a `Cargo.toml` has only `allowed` dependencies, on any target. Those of tests do not count.
pub(super) fn check_dependencies(manifest: &str, allowed: &[&str]) -> BTreeSet<String> {
    let manifest = toml::Value::Table(manifest.parse().unwrap());
    let targets =
        manifest.get("target").and_then(toml::Value::as_table).into_iter().flat_map(|it| it.values());
    let tables = targets
        .chain([&manifest])
        .flat_map(|it| ["dependencies", "build-dependencies"].map(|key| it.get(key)));
    let dependencies = tables.flatten().flat_map(|table| table.as_table().unwrap());
    let names = dependencies.map(|(key, it)| it.get("package").and_then(toml::Value::as_str).unwrap_or(key));
    names
        .filter(|name| !allowed.contains(name))
        .map(|name| format!("`{name}` is not an allowed dependency"))
        .collect()
}
