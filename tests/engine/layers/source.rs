//! Reads the modules of a crate, and every path that each of them names.
//!
//! It works on tokens rather than on a syntax tree, so that it also sees the paths inside macros.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};

/// The segments of a path. The path of a module starts with `crate`.
pub(super) type Path = Vec<String>;

/// The keywords that are followed by the name of a new item.
const ITEM_KEYWORDS: [&str; 8] = ["const", "enum", "fn", "static", "struct", "trait", "type", "union"];

pub(super) struct Crate {
    modules: BTreeMap<Path, Module>,
}

#[derive(Default)]
struct Module {
    /// `None` for a module that is written inside its parent's file.
    file: Option<String>,
    items: BTreeSet<String>,
    imports: BTreeMap<String, Path>,
    glob_imports: Vec<Path>,
    /// Each path as it is written, and whether it stands in test code.
    paths: BTreeSet<(Path, bool)>,
}

/// One use of a path, with its imports resolved.
pub(super) struct Reference {
    pub file: String,
    /// The module of `file`.
    pub from: Path,
    /// The module of the file that the path names, if that is in this crate. If the path names a re-export in
    /// one of the modules around `from`, this is the module that the re-export leads to.
    pub to: Option<Path>,
    /// The full path of what is named in the end, such as `std::time::Instant`.
    pub item: Path,
    pub is_in_test: bool,
}

/// Returns the text of a file, given its path from the folder of `lib.rs`.
type ReadFile<'a> = &'a dyn Fn(&str) -> Option<String>;

impl Crate {
    /// Reads `lib.rs` and every module that it declares.
    pub(super) fn read(read_file: ReadFile<'_>) -> Self {
        let mut reader = Reader { read_file, modules: BTreeMap::new() };
        reader.file(&["crate".to_owned()], &["lib.rs".to_owned()], false);
        Self { modules: reader.modules }
    }

    /// Returns the modules that have a file.
    pub(super) fn file_modules(&self) -> impl Iterator<Item = &Path> {
        self.modules.iter().filter(|(_, module)| module.file.is_some()).map(|(path, _)| path)
    }

    pub(super) fn references(&self) -> Vec<Reference> {
        let mut references = Vec::new();
        for (scope, module) in &self.modules {
            let (from, file) = self.file_of(scope);
            for (path, is_in_test) in &module.paths {
                let mut resolver =
                    Resolver { modules: &self.modules, steps: Vec::new(), pending: BTreeSet::new() };
                let item = resolver.resolve(scope, path);
                let files = resolver.steps.iter().chain([&item]).filter(|path| path[0] == "crate");
                let files = Vec::from_iter(files.map(|path| self.file_of(path).0));
                let to = match files.iter().find(|module| !from.starts_with(module)) {
                    Some(other) => Some(other.to_vec()),
                    None => (item[0] == "crate").then(|| self.file_of(&item).0.to_vec()),
                };
                let (file, from) = (file.to_owned(), from.to_vec());
                references.push(Reference { file, from, to, item, is_in_test: *is_in_test });
            }
        }
        references
    }

    /// Returns the module of the file that holds `path`, and the name of that file.
    fn file_of<'a>(&'a self, path: &'a [String]) -> (&'a [String], &'a str) {
        let mut prefixes = (1..=path.len()).rev().map(|len| &path[..len]);
        let found = prefixes.find_map(|prefix| Some((prefix, self.modules.get(prefix)?.file.as_deref()?)));
        found.expect("the root has a file")
    }
}

/// Follows the imports in one path.
struct Resolver<'a> {
    modules: &'a BTreeMap<Path, Module>,
    /// The modules whose imports have been followed, in that order.
    steps: Vec<Path>,
    /// The names that are being looked up. This ends the loop in an import such as `use hex;`.
    pending: BTreeSet<Path>,
}

impl Resolver<'_> {
    /// Returns the full path that `path` means in the module `scope`.
    fn resolve(&mut self, scope: &[String], path: &[String]) -> Path {
        let mut current = scope.to_vec();
        for (index, name) in path.iter().enumerate() {
            match name.as_str() {
                "crate" => current.truncate(1),
                "super" => _ = current.pop(),
                "self" => {}
                _ => match self.look_up(&current, name) {
                    Some(found) => current = found,
                    // The first name is that of another crate, or of a type from the prelude.
                    None if index == 0 => current = vec![name.clone()],
                    None => current.push(name.clone()),
                },
            }
        }
        current
    }

    fn look_up(&mut self, scope: &[String], name: &str) -> Option<Path> {
        let (module, own) = (self.modules.get(scope)?, [scope, &[name.to_owned()]].concat());
        if self.modules.contains_key(&own) || module.items.contains(name) {
            return Some(own);
        } else if !self.pending.insert(own.clone()) {
            return None;
        }
        let steps_before = self.steps.len();
        self.steps.push(scope.to_vec());
        let found = match module.imports.get(name) {
            Some(import) => Some(self.resolve(scope, import)),
            None => module.glob_imports.iter().find_map(|glob| {
                let source = self.resolve(scope, glob);
                self.look_up(&source, name)
            }),
        };
        if found.is_none() {
            self.steps.truncate(steps_before);
        }
        self.pending.remove(&own);
        found
    }
}

struct Reader<'a> {
    read_file: ReadFile<'a>,
    modules: BTreeMap<Path, Module>,
}

impl Reader<'_> {
    /// Reads the first of `candidates` that exists as the file of `module`.
    fn file(&mut self, module: &[String], candidates: &[String], is_test: bool) {
        let found = candidates.iter().find_map(|name| Some((name, (self.read_file)(name)?)));
        let (name, text) = found.unwrap_or_else(|| panic!("none of {candidates:?} exists"));
        self.module(module).file = Some(name.clone());
        self.tokens(module, text.parse().unwrap(), is_test, true);
    }

    fn module(&mut self, path: &[String]) -> &mut Module {
        self.modules.entry(path.to_vec()).or_default()
    }

    /// `is_top_level` says that the tokens are the items of `module`, and not the inside of one of them.
    fn tokens(&mut self, module: &[String], stream: TokenStream, is_test: bool, is_top_level: bool) {
        let tokens = Vec::from_iter(stream);
        let (mut rest, mut is_test_item) = (&tokens[..], false);
        loop {
            let is_test = is_test || is_test_item;
            rest = match rest {
                [] => return,
                [hash, TokenTree::Group(attribute), tail @ ..] if is_punct(hash, '#') => {
                    is_test_item |= is_test_attribute(&attribute.stream().to_string());
                    self.tokens(module, attribute.stream(), is_test, false);
                    tail
                }
                [keyword, TokenTree::Ident(name), body, tail @ ..] if is_word(keyword, "mod") => {
                    self.submodule(&[module, &[name.to_string()]].concat(), body, is_test);
                    is_test_item = false;
                    tail
                }
                [keyword, tail @ ..] if is_word(keyword, "use") => {
                    self.path_tree(module, Vec::new(), tail, true, is_test)
                }
                [TokenTree::Ident(_), tail @ ..] if after_separator(tail).is_some() => {
                    self.path_tree(module, Vec::new(), rest, false, is_test)
                }
                [TokenTree::Ident(keyword), TokenTree::Ident(name), ..]
                    if is_top_level && ITEM_KEYWORDS.iter().any(|it| keyword == it) =>
                {
                    self.module(module).items.insert(name.to_string());
                    &rest[1..]
                }
                // The path of `pub(in path)` limits who may see an item, and imports nothing.
                [TokenTree::Group(group), tail @ ..]
                    if group.stream().into_iter().next().is_some_and(|it| is_word(&it, "in")) =>
                {
                    tail
                }
                [TokenTree::Group(group), tail @ ..] => {
                    self.tokens(module, group.stream(), is_test, false);
                    is_test_item &= group.delimiter() != Delimiter::Brace;
                    tail
                }
                [token, tail @ ..] => {
                    is_test_item &= !is_punct(token, ';') && (is_top_level || !is_punct(token, ','));
                    tail
                }
            };
        }
    }

    /// `body` is the module's braces, or the semicolon of a module that has a file.
    fn submodule(&mut self, module: &[String], body: &TokenTree, is_test: bool) {
        if let TokenTree::Group(group) = body {
            self.module(module);
            self.tokens(module, group.stream(), is_test, true);
        } else {
            let name = module[1..].join("/");
            self.file(module, &[format!("{name}.rs"), format!("{name}/mod.rs")], is_test);
        }
    }

    /// Reads a path that continues `path`, with its branches if it is a `use` tree. Returns the tokens after it.
    fn path_tree<'t>(
        &mut self,
        module: &[String],
        mut path: Path,
        mut rest: &'t [TokenTree],
        is_import: bool,
        is_test: bool,
    ) -> &'t [TokenTree] {
        loop {
            rest = match after_separator(rest).unwrap_or(rest) {
                [TokenTree::Ident(name), tail @ ..] => {
                    path.extend((name != "self" || path.is_empty()).then(|| name.to_string()));
                    tail
                }
                [dollar, tail @ ..] if is_punct(dollar, '$') && path.is_empty() => {
                    rest = tail;
                    continue;
                }
                [star, tail @ ..] if is_punct(star, '*') => {
                    self.module(module).glob_imports.push(path.clone());
                    path.push("*".to_owned());
                    tail
                }
                [TokenTree::Group(branches), tail @ ..] if is_import => {
                    let branches = Vec::from_iter(branches.stream());
                    for branch in branches.split(|token| is_punct(token, ',')).filter(|it| !it.is_empty()) {
                        self.path_tree(module, path.clone(), branch, true, is_test);
                    }
                    return tail;
                }
                _ => break,
            };
            if after_separator(rest).is_none() {
                break;
            }
        }
        let Some(last) = path.last() else { return rest };
        if is_import && last != "*" {
            let name = match rest {
                [keyword, alias, ..] if is_word(keyword, "as") => alias.to_string(),
                _ => last.clone(),
            };
            self.module(module).imports.insert(name, path.clone());
        }
        self.module(module).paths.insert((path, is_test));
        rest
    }
}

/// Returns the tokens after a leading `::`, if there is one.
fn after_separator(tokens: &[TokenTree]) -> Option<&[TokenTree]> {
    let [TokenTree::Punct(first), second, tail @ ..] = tokens else { return None };
    (first.as_char() == ':' && first.spacing() == Spacing::Joint && is_punct(second, ':')).then_some(tail)
}

fn is_punct(token: &TokenTree, character: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == character)
}

fn is_word(token: &TokenTree, word: &str) -> bool {
    matches!(token, TokenTree::Ident(ident) if ident == word)
}

/// Returns whether an attribute keeps its item out of every build but a test.
fn is_test_attribute(attribute: &str) -> bool {
    let attribute = attribute.replace(' ', "");
    attribute == "test" || attribute == "cfg(test)" || attribute.starts_with("cfg(all(test,")
}
