//! The demo's steps and its shell. `.ci/run` also runs `cargo demo` itself.

#[path = "../demo/picture.rs"]
mod picture;
#[path = "../demo/tour.rs"]
mod tour;

use std::fmt::Write;

use tour::{Demo, SHELL_HELP};

#[test]
fn the_tour_opens_two_orgs_is_refused_a_third_and_cleans_up() {
    let demo = Demo::start();
    let mut told = String::new();
    demo.tour(&mut |text| writeln!(told, "{text}").unwrap());
    for expected in [
        "acme/workspaces -> 200",
        "beta/workspaces -> 200",
        "beta/workspaces -> 403",
        "status: 4",
    ] {
        assert!(told.contains(expected), "{told}");
    }

    let home = demo.shell().stdin("echo $HOME").ok().line();
    assert!(std::path::Path::new(&home).exists());
    drop(demo);
    assert!(!std::path::Path::new(&home).exists());
}

#[test]
#[ignore = "needs curl; run tests/run"]
fn every_command_that_the_shell_suggests_works() {
    let demo = Demo::start();
    demo.tour(&mut |_| ());
    let commands: Vec<&str> = SHELL_HELP
        .lines()
        .filter(|line| line.starts_with("  "))
        .collect();
    let script = format!("set -e\n{{\n{}\n}} </dev/null", commands.join("\n"));
    demo.shell()
        .stdin(script)
        .ok()
        .prints("production")
        .says("signed in to demo");
}

#[test]
#[ignore = "needs curl; run tests/run"]
fn the_readmes_picture_shows_what_the_programs_say_now() {
    let without_numbers = |svg: &str| svg.replace(|it: char| it.is_ascii_digit(), "");
    let kept = std::fs::read_to_string(authd_testkit::repository().join("docs/session.svg"));
    let (kept, drawn) = (kept.unwrap(), picture::draw(&Demo::start()));

    // The URL has random values in it.
    let is_steady = |line: &&str| !line.contains("/authorize?");
    let steady =
        |svg: &str| -> Vec<String> { svg.lines().filter(is_steady).map(without_numbers).collect() };
    assert!(drawn.contains("your first token for acme is ready"));
    assert_eq!(
        steady(&kept),
        steady(&drawn),
        "run `cargo demo --picture >docs/session.svg`"
    );
}
