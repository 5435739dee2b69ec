//! The manual's commands and links.

use std::fs;
use std::path::Path;

use crate::downloads::Mirror;
use crate::product::BINARY;
use crate::support::tools::Loop;
use crate::support::{MIB, image, pack};

/// They build, install or test the program, as `scripts/test-package` does; or need the booted PC.
const RUN_ELSEWHERE: [&str; 4] = ["cargo ", "scripts/", "sudo install ", "ssh "];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub fn commands_on(page: &str) -> Vec<String> {
    let text = fs::read_to_string(root().join(page)).unwrap();
    let blocks = text.split("```").skip(1).step_by(2);
    let code = blocks.filter_map(|block| block.strip_prefix("sh\n"));
    let lines = code.flat_map(str::lines).map(|line| line.split(" #").next().unwrap().trim());
    let is_ours =
        |line: &&str| !line.is_empty() && !RUN_ELSEWHERE.iter().any(|s| line.starts_with(s));
    lines.filter(is_ours).map(Into::into).collect()
}

#[test]
#[ignore = "needs loop devices"]
fn as_root_the_commands_of_the_first_pages_work_as_shown() {
    for page in ["README.md", "docs/getting-started.md"] {
        let mirror = Mirror::new();
        let scene = &mirror.scene;
        fs::copy(&scene.source, scene.path("in.img")).unwrap();
        fs::copy(BINARY, scene.path("haos-clover")).unwrap();
        scene.write("id_ed25519.pub", crate::first_boot::KEY);
        image::resize(&scene.path("disk"), 2000 * MIB);
        let disk = Loop::over(&scene.path("disk"), &[]);
        let commands = commands_on(page);
        assert!(commands.len() >= 4, "{commands:?}");
        for command in commands {
            let on_files = command.replace("/dev/sdb", "DISK");
            assert!(!on_files.contains("/dev/"), "{command} would reach a real disk");
            mirror.paste(&on_files.replace("DISK", disk.0.to_str().unwrap())).ok();
        }
    }
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let docs = pack::folder(&root().join("docs")).into_keys().map(|name| format!("docs/{name}"));
    for page in docs.chain(["README.md".into()]).filter(|name| name.ends_with(".md")) {
        let path = root().join(&page);
        for rest in fs::read_to_string(&path).unwrap().split("](").skip(1) {
            let link = rest.split(')').next().unwrap();
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            assert!(target.exists(), "{page}: {link}");
            let slug = |heading: &str| {
                let words = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
                words.replace(|c: char| !c.is_alphanumeric() && c != '-', "")
            };
            let has_it = || {
                let text = fs::read_to_string(&target).unwrap();
                text.lines().any(|line| line.starts_with('#') && slug(line) == anchor)
            };
            assert!(anchor.is_empty() || has_it(), "{page}: {link}");
        }
    }
}
