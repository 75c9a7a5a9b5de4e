//! Which file of a crate uses which.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::visit::{self, Visit};

/// A path from the root of the crate, such as `["config", "values", "Span"]`.
type Names = Vec<String>;

/// For each module that is a file, the others that it names. What a module merely re-exports
/// counts for the file that defines it.
pub(crate) struct Graph(pub(crate) BTreeMap<Names, BTreeSet<Names>>);

#[derive(Default)]
struct Mentions {
    module: Names,
    children: BTreeSet<String>,
    used: Vec<Names>,
    exported: BTreeMap<String, Names>,
}

impl Graph {
    pub(crate) fn of(source: &Path) -> Self {
        let mut files = BTreeMap::new();
        read(source, &source.join("lib.rs"), Vec::new(), &mut files);
        let uses = files.iter().map(|(module, mentions)| {
            let homes = mentions.used.iter().map(|path| home(path.clone(), &files));
            (module.clone(), homes.filter(|home| home != module).collect())
        });
        Self(uses.collect())
    }

    /// Each use that leads back, through others, to the file that makes it.
    pub(crate) fn circles(&self) -> Vec<String> {
        let leads_to = |from: &Names, to: &Names| {
            let (mut open, mut seen) = (vec![from], BTreeSet::new());
            while let Some(next) = open.pop() {
                open.extend(self.0[next].iter().filter(|it| seen.insert(*it)));
            }
            seen.contains(to)
        };
        self.uses().filter(|(user, used)| leads_to(used, user)).map(describe).collect()
    }

    pub(crate) fn uses(&self) -> impl Iterator<Item = (&Names, &Names)> {
        self.0.iter().flat_map(|(user, all)| all.iter().map(move |used| (user, used)))
    }
}

pub(crate) fn describe((user, used): (&Names, &Names)) -> String {
    format!("{} uses {}", user.join("::"), used.join("::"))
}

fn read(source: &Path, file: &Path, module: Names, files: &mut BTreeMap<Names, Mentions>) {
    let syntax = syn::parse_file(&std::fs::read_to_string(file).unwrap()).unwrap();
    let children = syntax.items.iter().filter_map(|item| match item {
        syn::Item::Mod(child) if child.content.is_none() => Some(child.ident.to_string()),
        _ => None,
    });
    let mut mentions =
        Mentions { module: module.clone(), children: children.collect(), ..Mentions::default() };
    mentions.visit_file(&syntax);
    for child in &mentions.children {
        let child = [&module[..], std::slice::from_ref(child)].concat();
        let stem = source.join(child.join("/"));
        let file = if stem.is_dir() { stem.join("mod.rs") } else { stem.with_extension("rs") };
        read(source, &file, child, files);
    }
    files.insert(module, mentions);
}

/// The file that defines what a path names.
fn home(mut path: Names, files: &BTreeMap<Names, Mentions>) -> Names {
    let depth = (0..=path.len()).rev().find(|&depth| files.contains_key(&path[..depth])).unwrap();
    let rest = path.split_off(depth);
    match rest.first().and_then(|name| files[&path].exported.get(name)) {
        Some(original) => home([original, &rest[1..]].concat(), files),
        None => path,
    }
}

impl Mentions {
    /// `None` for a path into another crate.
    fn absolute(&self, path: &[String]) -> Option<Names> {
        let mut names = match path.first()?.as_str() {
            "crate" => Vec::new(),
            "self" | "super" => self.module.clone(),
            child if self.children.contains(child) => self.module.clone(),
            _ => return None,
        };
        for name in path {
            match name.as_str() {
                "crate" | "self" => {}
                "super" => drop(names.pop()),
                _ => names.push(name.clone()),
            }
        }
        Some(names)
    }

    fn note_use(&mut self, tree: &syn::UseTree, mut path: Names, is_export: bool) {
        let (name, alias) = match tree {
            syn::UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.note_use(&step.tree, path, is_export);
            }
            syn::UseTree::Group(group) => {
                return group
                    .items
                    .iter()
                    .for_each(|it| self.note_use(it, path.clone(), is_export));
            }
            syn::UseTree::Glob(_) => return self.used.extend(self.absolute(&path)),
            syn::UseTree::Name(leaf) => (&leaf.ident, &leaf.ident),
            syn::UseTree::Rename(leaf) => (&leaf.ident, &leaf.rename),
        };
        path.push(name.to_string());
        match self.absolute(&path) {
            Some(path) if is_export => drop(self.exported.insert(alias.to_string(), path)),
            path => self.used.extend(path),
        }
    }
}

impl Visit<'_> for Mentions {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.note_use(&item.tree, Vec::new(), !matches!(item.vis, syn::Visibility::Inherited));
    }

    fn visit_path(&mut self, path: &syn::Path) {
        let names: Names = path.segments.iter().map(|it| it.ident.to_string()).collect();
        self.used.extend(self.absolute(&names).filter(|_| names.len() > 1));
        visit::visit_path(self, path);
    }

    /// `pub(in path)` uses nothing.
    fn visit_vis_restricted(&mut self, _: &syn::VisRestricted) {}

    /// Tests within a file may use anything.
    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        if item.ident != "tests" {
            visit::visit_item_mod(self, item);
        }
    }
}
