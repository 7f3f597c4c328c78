//! The README and the pages under docs/, held against the binary and against each other.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::{Site, meterhop};

struct Page {
    path: PathBuf,
    text: String,
}

impl Page {
    fn at(path: impl AsRef<Path>) -> Page {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path);
        Page { text: fs::read_to_string(&path).unwrap(), path }
    }

    fn all() -> Vec<Page> {
        let readme = Page::at("README.md");
        let docs = fs::read_dir(readme.path.with_file_name("docs")).unwrap();
        let paths = docs.map(|entry| entry.unwrap().path());
        let pages = paths.filter(|path| path.extension().is_some_and(|end| end == "md"));
        pages.map(Page::at).chain([readme]).collect()
    }

    fn prose(&self) -> impl Iterator<Item = &str> {
        self.text.split("```").step_by(2)
    }

    fn toml_examples(&self) -> impl Iterator<Item = &str> {
        self.text.split("```").skip(1).step_by(2).filter_map(|block| block.strip_prefix("toml\n"))
    }

    fn links(&self) -> impl Iterator<Item = &str> {
        self.prose()
            .flat_map(|text| text.split("](").skip(1))
            .filter_map(|rest| rest.split(')').next())
    }

    /// As GitHub makes them from the headings.
    fn anchors(&self) -> impl Iterator<Item = String> {
        self.prose().flat_map(str::lines).filter(|line| line.starts_with('#')).map(|heading| {
            let words = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
            words.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
        })
    }
}

/// Puts hex where an example leaves a key or an EUI to its reader.
fn filled_in(example: &str) -> String {
    let digits = [("_eui", 16), ("_key", 32), ("_addr", 8)];
    digits.into_iter().fold(example.to_owned(), |text, (end, count)| {
        text.replace(&format!("{end} = \"...\""), &format!("{end} = \"{}\"", "1".repeat(count)))
    })
}

#[test]
fn every_example_that_is_a_whole_file_is_valid() {
    let (site, mut count) = (Site::prepare(""), 0);
    let man_page = Page::at("packaging/meterhop.toml.5");
    let of_man_page =
        man_page.text.split(".nf\n").skip(1).filter_map(|rest| rest.split(".fi\n").next());
    let pages = Page::all();
    for example in pages.iter().flat_map(Page::toml_examples).chain(of_man_page) {
        if !example.contains("[[device]]") || !example.contains("\nsource = ") {
            continue;
        }
        let example = &example.replace("/etc/meterhop/", "");
        let secrets =
            example.lines().filter_map(|line| line.split_once("_file = \"")?.1.split('"').next());
        for name in secrets.filter(|name| !name.contains('/')) {
            fs::write(site.path(name), "5a".repeat(16)).unwrap();
        }
        // A device's page shows its section alone.
        let is_one_section = example.starts_with("[[device]]") && example.contains("\notaa");
        let link = if is_one_section { "[network]\n" } else { "" };
        fs::write(site.path("meterhop.toml"), link.to_owned() + &filled_in(example)).unwrap();
        let ran = site.command("check");
        assert_eq!(ran.code, 0, "{example}{}", ran.err);
        count += 1;
    }
    assert!(count >= 6, "only {count} examples were found");
}

#[test]
fn every_link_leads_somewhere_and_the_readme_lists_every_page() {
    let (readme, mut broken) = (Page::at("README.md"), Vec::new());
    for page in Page::all() {
        let name = page.path.file_name().unwrap().to_string_lossy();
        if name != "README.md" && !readme.links().any(|link| link == format!("docs/{name}")) {
            broken.push(format!("README.md lacks {name}"));
        }
        for link in page.links().filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = page.path.with_file_name(if file.is_empty() { &name } else { file });
            let has_anchor = || Page::at(&target).anchors().any(|known| known == anchor);
            if !target.exists() || !anchor.is_empty() && !has_anchor() {
                broken.push(format!("{name}: {link}"));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

/// The refusal of an unknown key lists those that its section takes.
#[test]
fn every_key_is_in_the_configuration_page() {
    let (page, mut missing) = (Page::at("docs/configuration.md"), BTreeSet::new());
    for config in [
        "UNKNOWN\nDEVICE",
        "DEVICE\n[network]\nUNKNOWN",
        "DEVICE\n[network]\nserver = 'ws://localhost'\nUNKNOWN",
        "DEVICE\n[network]\nserver = 'mqtt://localhost'\nUNKNOWN",
        "DEVICE\n[radio]\nboard = 'rak6421'\nUNKNOWN",
        "DEVICE\n[concentrator]\nUNKNOWN",
        "DEVICE\n[mqtt]\nUNKNOWN",
        "DEVICE\n[http]\nUNKNOWN",
        "DEVICE\nUNKNOWN",
        "DEVICE\nprofile = 'holley-bes334c'\nUNKNOWN",
        "DEVICE\nprofile = 'holley-dtz541'\nUNKNOWN",
        "DEVICE\nprofile = 'range-extender'\nUNKNOWN",
        "DEVICE\nprofile = 'range-extender'\n[[device.filter]]\nUNKNOWN",
        "DEVICE\n[[device.filter]]\nobis = '1.8.0'\nUNKNOWN",
        "DEVICE\n[[device.calendar]]\nevent = 'scan'\nUNKNOWN",
        "DEVICE\n[device.otaa]\nUNKNOWN",
        "DEVICE\n[device.abp]\nUNKNOWN",
    ] {
        let device = "[[device]]\nsource = '/dev/null'\nlorawan = false";
        let site =
            Site::prepare(&config.replace("DEVICE", device).replace("UNKNOWN", "zzzzzz = 1"));
        let refusal = site.command("check").fails(78, &["this one takes "]).err;
        let keys: Vec<&str> = refusal.trim().rsplit("takes ").next().unwrap().split(", ").collect();
        for key in &keys {
            let secret = key.strip_suffix("_file").or(key.strip_suffix("_credential"));
            let key = secret.filter(|secret| keys.contains(secret)).unwrap_or(key);
            if ![format!("`{key}`"), format!("{key}]")].iter().any(|form| page.text.contains(form))
            {
                missing.insert(key.to_owned());
            }
        }
    }
    assert!(missing.is_empty(), "{missing:?}");
}

/// Each with a space before every word, and with its help.
fn commands() -> Vec<(String, String)> {
    let (mut commands, mut found) = (vec![String::new()], Vec::new());
    while let Some(command) = commands.pop() {
        let help = meterhop(&format!("{command} --help")).ok().out;
        let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
        let names = listed.map_while(|line| line.split_whitespace().next());
        commands
            .extend(names.filter(|name| *name != "help").map(|name| format!("{command} {name}")));
        found.push((command, help));
    }
    found
}

#[test]
fn every_command_and_flag_is_in_the_commands_page() {
    let (page, mut missing) = (Page::at("docs/commands.md"), Vec::new());
    for (command, help) in commands() {
        let flags = help.split_whitespace().filter(|word| word.starts_with("--"));
        let flags = flags.map(|flag| flag.trim_end_matches(|c: char| !c.is_alphanumeric()));
        let mut words: Vec<&str> =
            flags.filter(|flag| !["--help", "--version"].contains(flag)).collect();
        let name = format!("`{}", command.trim());
        words.push(&name);
        missing.extend(
            words
                .iter()
                .filter(|word| !page.text.contains(**word))
                .map(|word| format!("{command}: {word}")),
        );
    }
    assert!(missing.is_empty(), "{missing:#?}");
}

#[test]
fn there_is_one_man_page_for_each_command() {
    let folder = tempfile::tempdir().unwrap();
    meterhop(&format!("manuals {}", folder.path().display())).ok();
    let names = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().file_name());
    let pages: BTreeSet<String> =
        names.filter_map(|name| Some(name.to_str()?.strip_suffix(".1")?.to_owned())).collect();
    let page_of = |(command, _): (String, String)| format!("meterhop{command}").replace(' ', "-");
    assert_eq!(pages, commands().into_iter().map(page_of).collect());
}
