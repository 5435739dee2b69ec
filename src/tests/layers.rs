//! The rules of `docs/maintainers/architecture.md` that a compiler does not enforce.

use std::collections::{BTreeMap, BTreeSet};

use super::support::pack;

const LAYERS: [&str; 12] = [
    "base",
    "format",
    "disk",
    "download",
    "haos",
    "clover",
    "installer",
    "plan",
    "write",
    "verify",
    "job",
    "setup",
];

/// The names that lead to a module or an item.
type Path = Vec<String>;

struct Module {
    /// A `mod.rs` or the root. What it defines is the common vocabulary of its folder.
    is_a_folder: bool,
    /// Without comments and tests.
    code: String,
}

struct Library(BTreeMap<Path, Module>);

impl Library {
    fn read() -> Self {
        let files = pack::folder(&std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
        Self::of(files.into_iter().map(|(name, code)| (name, String::from_utf8(code).unwrap())))
    }

    fn of(files: impl Iterator<Item = (String, String)>) -> Self {
        let is_ours = |name: &str| {
            name == "lib.rs" || LAYERS.iter().any(|layer| name.starts_with(&format!("{layer}/")))
        };
        let modules = files.filter(|(name, _)| is_ours(name)).map(|(name, code)| {
            let names = name
                .trim_end_matches(".rs")
                .split('/')
                .filter(|name| !["mod", "lib"].contains(name));
            let lines =
                code.split("#[cfg(test)]\nmod tests").next().unwrap().lines().map(str::trim_start);
            let code = Vec::from_iter(lines.filter(|line| !line.starts_with("//"))).join("\n");
            (
                names.map(String::from).collect(),
                Module { is_a_folder: name.ends_with("mod.rs") || name == "lib.rs", code },
            )
        });
        Self(modules.collect())
    }

    /// The module that defines what `path` means within `module`, through any re-exports.
    fn home(&self, module: &Path, path: &[String]) -> Path {
        let Some((first, rest)) = path.split_first() else { return module.clone() };
        let child = [module.clone(), vec![first.clone()]].concat();
        match first.as_str() {
            "crate" => self.home(&Path::new(), rest),
            "super" => self.home(&module[..module.len() - 1].to_vec(), rest),
            _ if self.0.contains_key(&child) => self.home(&child, rest),
            _ => {
                let imports = imports(&self.0[module].code);
                let import = imports.iter().find(|import| {
                    import.last() == Some(first) && self.is_internal(module, import)
                });
                import.map_or(module.clone(), |import| self.home(module, import))
            }
        }
    }

    fn is_internal(&self, module: &Path, path: &Path) -> bool {
        ["crate", "super"].contains(&&*path[0])
            || self.0.contains_key(&[&module[..], &path[..1]].concat())
    }

    fn used_by(&self, module: &Path) -> BTreeSet<Path> {
        let code = &self.0[module].code;
        let words = code.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c));
        let inline =
            words.filter(|word| word.contains("::") && !word.ends_with(':')).flat_map(expanded);
        let paths =
            imports(code).into_iter().chain(inline).filter(|path| self.is_internal(module, path));
        paths.map(|path| self.home(module, &path)).filter(|home| home != module).collect()
    }

    /// Each file that its own imports lead back to.
    fn circles(&self) -> Vec<String> {
        let files = self.0.iter().filter(|(_, module)| !module.is_a_folder);
        let uses = BTreeMap::from_iter(files.map(|(path, _)| (path, self.used_by(path))));
        let is_in_a_circle = |start: &&&Path| {
            let (mut seen, mut open) = (BTreeSet::new(), vec![**start]);
            while let Some(next) = open.pop() {
                open.extend(uses.get(next).into_iter().flatten().filter(|used| seen.insert(*used)));
            }
            seen.contains(**start)
        };
        uses.keys().filter(is_in_a_circle).map(|path| path.join("/")).collect()
    }
}

fn imports(code: &str) -> Vec<Path> {
    let starts = ["\nuse ", "\npub use ", "\npub(crate) use "];
    let code = format!("\n{code}");
    let trees = starts.iter().flat_map(|start| code.split(start).skip(1));
    trees.flat_map(|rest| expanded(rest.split(';').next().unwrap())).collect()
}

/// The paths in a tree such as `a::{b, c::{self, d}}`.
fn expanded(tree: &str) -> Vec<Path> {
    let Some((head, body)) = tree.trim().strip_suffix('}').and_then(|tree| tree.split_once('{'))
    else {
        let names = tree.split(" as ").next().unwrap().split("::").map(str::trim);
        return vec![names.filter(|name| *name != "self").map(String::from).collect()];
    };
    let mut depth = 0;
    let branches = body.split(|c| {
        depth += i32::from(c == '{') - i32::from(c == '}');
        c == ',' && depth == 0
    });
    branches
        .filter(|branch| !branch.trim().is_empty())
        .flat_map(|branch| expanded(&format!("{head}{branch}")))
        .collect()
}

#[test]
fn no_layer_uses_a_higher_one_or_prints() {
    let library = Library::read();
    let height =
        |path: &Path| LAYERS.iter().position(|layer| path.first().is_some_and(|own| own == layer));
    for (path, module) in library.0.iter().filter(|(path, _)| !path.is_empty()) {
        for used in library.used_by(path) {
            assert!(height(&used) <= height(path), "{path:?} uses {used:?}");
        }
        assert!(
            !module.code.contains("println!") && !module.code.contains("print!"),
            "{path:?} prints"
        );
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    assert_eq!(Library::read().circles(), [""; 0]);

    let files = [
        ("lib.rs", "pub use job::One;"),
        ("job/mod.rs", "pub use one::One;"),
        ("job/one.rs", "use super::{two::{self, Two}};"),
        ("job/two.rs", "fn f() { super::three::g() }"),
        ("job/three.rs", "use crate::{One};"),
        ("job/four.rs", "use super::One;"),
    ];
    let library = Library::of(files.into_iter().map(|(name, code)| (name.into(), code.into())));
    assert_eq!(library.circles(), ["job/one", "job/three", "job/two"]);
}
