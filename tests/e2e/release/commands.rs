//! Commands, flags, arguments and their possible values, as each program's help lists them.

use authd_testkit::Home;

use super::{Surface, assert_kept, lost};
use crate::common::subcommands;

/// The programs whose help lists all that they take. The other helpers' tools test theirs.
const PROGRAMS: [&str; 5] = [
    "auth-client",
    "auth-exchange",
    "authd",
    "authd-mcp",
    "kubectl-credential-authd",
];

/// No command requires more values than this.
const MOST_REQUIRED: usize = 2;

#[test]
fn every_released_command_and_flag_is_still_taken() {
    let home = Home::new();
    let mut surface = Surface::new();
    for program in PROGRAMS {
        // The release may be older than a program, and then the record has nothing of it.
        if authd_testkit::programs_dir().join(program).exists() {
            explore(&home, program, "", &mut surface);
        }
    }

    assert_kept("commands.txt", &surface);
}

#[test]
fn a_changed_flag_or_a_new_requirement_is_noticed() {
    let released = "Usage: x [OPTIONS] <NAME>\n  -a, --all\n  --as <F>  How [default: raw] [possible values: raw, env]";
    assert_eq!(lost(&read("x", released), &read("x", released)), [""; 0]);

    for (old, new) in [
        ("--all", "--every"),
        ("--all", "--all <WHAT>"),
        ("-a, ", ""),
        (", env", ""),
        ("default: raw", "default: env"),
        ("<NAME>", "<NAME> <URL>"),
        ("<NAME>", "--as <F> <NAME>"),
    ] {
        let changed = read("x", &released.replace(old, new));
        assert_ne!(lost(&read("x", released), &changed), [""; 0], "{new}");
    }
}

fn explore(home: &Home, program: &str, path: &str, surface: &mut Surface) {
    // The short help has each flag's values on its own line, if that is wide enough.
    let help = home.program(program, path).arg("-h").ok().stdout;
    surface.extend(read(&format!("{program}{path}"), &help));

    for name in subcommands(&help) {
        explore(home, program, &format!("{path} {name}"), surface);
    }
}

/// What one command's help promises.
fn read(command: &str, help: &str) -> Surface {
    let mut facts: Vec<String> = Vec::new();

    for entry in entries(help) {
        if let Some(usage) = entry.strip_prefix("Usage: ") {
            let enough = required_in(usage)..=MOST_REQUIRED;
            facts.extend(enough.map(|count| format!("requires no more than {count}")));
        } else if entry.starts_with('-') {
            facts.extend(facts_of_flag(&entry));
        }
    }
    facts
        .iter()
        .map(|fact| format!("{command}: {fact}"))
        .collect()
}

/// The help's lines, with those that were wrapped joined again.
fn entries(help: &str) -> Vec<String> {
    let mut entries: Vec<String> = Vec::new();

    for line in help.lines() {
        let text = line.trim_start();
        let indent = line.len() - text.len();
        match entries.last_mut() {
            Some(last) if indent > 7 => *last = format!("{last} {text}"),
            _ => entries.push(text.to_owned()),
        }
    }
    entries
}

/// How many values a usage line requires. A required flag has one too.
fn required_in(usage: &str) -> usize {
    let words = usage.split_whitespace();
    words.filter(|word| word.starts_with('<')).count()
}

fn facts_of_flag(entry: &str) -> Vec<String> {
    let words: Vec<&str> = entry.split_whitespace().collect();
    let names: Vec<&str> = words
        .iter()
        .take_while(|word| word.starts_with('-'))
        .map(|name| name.trim_end_matches(','))
        .collect();
    let takes_value = words.get(names.len()).is_some_and(|it| it.starts_with('<'));
    let kind = if takes_value { "VALUE" } else { "alone" };

    let mut facts: Vec<String> = names.iter().map(|name| format!("{name} {kind}")).collect();
    let name = names[names.len() - 1];
    let note = |label: &str| Some(entry.split_once(label)?.1.split_once(']')?.0);

    for value in note("[possible values: ")
        .into_iter()
        .flat_map(|it| it.split(", "))
    {
        facts.push(format!("{name} takes {value}"));
    }
    // A default of several words is a description, which may be reworded.
    if let Some(default) = note("[default: ").filter(|it| !it.contains(' ')) {
        facts.push(format!("{name} defaults to {default}"));
    }
    facts
}
