//! The manual's own examples and links.

use std::fs;
use std::path::PathBuf;

use authd_testkit::{Home, Sandbox, repository};

/// The pages whose TOML examples are for `config.toml`, and whole but for a provider.
const CONFIG_PAGES: [&str; 4] = ["configuration", "security", "signing-in", "storage"];

fn page(name: &str) -> String {
    fs::read_to_string(repository().join(format!("docs/{name}.md"))).unwrap()
}

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(language))
}

#[test]
fn every_config_example_loads() {
    let mut count = 0;
    for page in CONFIG_PAGES.map(page) {
        for example in blocks(&page, "toml") {
            let provider = if example.contains("[provider.") {
                ""
            } else {
                "[provider.p]\nmethod = 'token'"
            };
            let home = Home::new();
            home.set_config(format!("{provider}{example}"));
            home.client("provider list").ok();
            count += 1;
        }
    }
    assert!(count >= 9);
}

#[test]
fn every_provider_add_example_works_with_its_url_on_loopback() {
    let sandbox = Sandbox::start();
    crate::common::stardag(&sandbox);
    let mut count = 0;
    for page in ["providers", "signing-in"].map(page) {
        let commands: String = blocks(&page, "sh").collect::<String>().replace("\\\n", "");
        for line in commands
            .lines()
            .filter(|line| line.contains("provider add") && !line.contains("NAME"))
        {
            let mut words: Vec<String> = line.split_whitespace().map(str::to_owned).collect();
            words.retain(|word| !word.starts_with("https://"));
            words.insert(
                4,
                sandbox.url(if line.contains("stardag") {
                    "/stardag"
                } else {
                    ""
                }),
            );
            Home::new().sh(&words.join(" ")).stdin("secret").ok();
            count += 1;
        }
    }
    assert!(count >= 18);
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let docs = fs::read_dir(repository().join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let anchor = |heading: &str| {
        let kept = heading
            .trim_start_matches('#')
            .trim()
            .chars()
            .filter(|c| c.is_alphanumeric() || " -_".contains(*c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    for path in docs.chain([repository().join("README.md")]) {
        let text = fs::read_to_string(&path).unwrap();
        for link in text
            .split("](")
            .skip(1)
            .filter_map(|rest| Some(rest.split_once(')')?.0))
            .filter(|it| !it.contains("://"))
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target: PathBuf = if file.is_empty() {
                path.clone()
            } else {
                path.with_file_name("").join(file)
            };
            let has_heading = || {
                fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|it| it.starts_with('#') && anchor(it) == heading)
            };
            assert!(
                target.exists() && (heading.is_empty() || has_heading()),
                "{link} in {}",
                path.display()
            );
        }
    }
}
