//! A server's entry in an MCP client's config: TOML for Codex, and JSON for the others.

use serde_json::{Value, json};
use toml_edit::{Array, value};

use crate::cli::setup::tool::{Applied, Kind, Name, Refusal, Replaced, Tool};
use crate::cli::setup::{json as json_file, toml};

pub(super) const RELAY: &str = "authd-mcp";

const JSON_TABLE: &str = "mcpServers";
const TOML_TABLE: &str = "mcp_servers";

/// What Codex would otherwise keep from the relay: which daemon to ask, what a daemon that the
/// relay starts needs, and the way to the server.
const PASSED_VARIABLES: [&str; 14] = [
    "AUTHD_SOCK",
    "AUTHD_HOME",
    "AUTHD_NO_AUTOSTART",
    "DBUS_SESSION_BUS_ADDRESS",
    "XDG_CONFIG_HOME",
    "XDG_RUNTIME_DIR",
    "HTTPS_PROXY",
    "https_proxy",
    "ALL_PROXY",
    "all_proxy",
    "NO_PROXY",
    "no_proxy",
    "SSL_CERT_DIR",
    "SSL_CERT_FILE",
];

/// A server that is reached through the relay. The name's kind says which client's config it is in.
#[derive(Clone)]
pub(in crate::cli::setup) struct Entry {
    pub(super) name: Name,
    pub(super) command: String,
    pub(super) url: String,
}

impl Tool for Entry {
    fn name(&self) -> Name {
        self.name.clone()
    }

    fn action(&self) -> String {
        format!(
            "add the server {}, which runs `{} {}`,",
            self.key(),
            self.command,
            self.url
        )
    }

    fn lines(&self) -> String {
        if !self.is_toml() {
            return self.json();
        }

        self.write_toml("").unwrap_or_default()
    }

    fn apply(&self, text: &str) -> Result<Applied, Refusal> {
        match self.command_line(text)?.as_deref() {
            Some([command, url]) if *command == self.command && *url == self.url => {
                return Ok(Applied::unchanged(text));
            }
            // The relay has moved.
            Some([command, url]) if command.contains(RELAY) && *url == self.url => {}
            // Another server's entry may hold secrets, which the journal is not to keep.
            Some(_) => {
                return Err(Refusal::Unsafe {
                    cause: format!("it has another server called {}", self.key()),
                    remedy: "remove that one, or choose another --name".to_owned(),
                });
            }
            None => {}
        }

        if self.is_toml() {
            return Ok(Applied {
                text: self.write_toml(text)?,
                replaced: None,
            });
        }

        let mut applied =
            json_file::set_entry(text, JSON_TABLE, self.key(), &self.settings().to_string())?;
        if self.helper(text).is_some() {
            applied.replaced = None;
        }
        Ok(applied)
    }

    fn revert(&self, text: &str, replaced: &Replaced) -> Result<String, Refusal> {
        self.command_line(text)?;
        if self.helper(text).is_none() {
            return Ok(text.to_owned());
        }
        if !self.is_toml() {
            return json_file::restore_entry(text, JSON_TABLE, self.key(), replaced);
        }

        let mut document = toml::parse(text)?;
        toml::child(document.as_table_mut(), TOML_TABLE)?.remove(self.key());
        Ok(document.to_string())
    }

    fn helper(&self, text: &str) -> Option<Vec<String>> {
        let words = self.command_line(text).ok()??;
        words.first()?.contains(RELAY).then_some(words)
    }
}

impl Entry {
    pub(in crate::cli::setup) fn named(name: Name) -> Self {
        Self {
            name,
            command: String::new(),
            url: String::new(),
        }
    }

    /// The whole of a config that has this server alone.
    pub(super) fn json(&self) -> String {
        format!(
            "{:#}\n",
            json!({ JSON_TABLE: { self.key(): self.settings() } })
        )
    }

    fn key(&self) -> &str {
        &self.name.target
    }

    fn is_toml(&self) -> bool {
        self.name.kind == Kind::Codex
    }

    fn settings(&self) -> Value {
        json!({ "type": "stdio", "command": self.command, "args": [self.url] })
    }

    /// The command and arguments of the entry that has this name, if there is one.
    fn command_line(&self, text: &str) -> Result<Option<Vec<String>>, Refusal> {
        if self.is_toml() {
            return toml_command_line(text, self.key());
        }

        json_command_line(text, self.key())
    }

    fn write_toml(&self, text: &str) -> Result<String, Refusal> {
        let mut document = toml::parse(text)?;
        let servers = toml::child(document.as_table_mut(), TOML_TABLE)?;
        let server = toml::child(servers, self.key())?;

        server.insert("command", value(&self.command));
        server.insert("args", value(Array::from_iter([&self.url])));
        server.insert("env_vars", value(Array::from_iter(PASSED_VARIABLES)));
        Ok(document.to_string())
    }
}

fn json_command_line(text: &str, name: &str) -> Result<Option<Vec<String>>, Refusal> {
    let servers = json_file::Object::parse(text)?.child(JSON_TABLE)?;
    let Some(server) = servers.get(name) else {
        return Ok(None);
    };

    let server: Value = serde_json::from_str(server).unwrap_or_default();
    let arguments = server["args"].as_array().into_iter().flatten();
    let words = std::iter::once(&server["command"]).chain(arguments);
    Ok(Some(
        words.filter_map(Value::as_str).map(str::to_owned).collect(),
    ))
}

fn toml_command_line(text: &str, name: &str) -> Result<Option<Vec<String>>, Refusal> {
    let document = toml::parse(text)?;
    let Some(server) = document
        .get(TOML_TABLE)
        .and_then(|servers| servers.get(name))
    else {
        return Ok(None);
    };

    let command = server.get("command").and_then(|it| it.as_value());
    let arguments = server
        .get("args")
        .and_then(|it| it.as_array())
        .into_iter()
        .flatten();
    let words = command
        .into_iter()
        .chain(arguments)
        .filter_map(|word| word.as_str());
    Ok(Some(words.map(str::to_owned).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::setup::tool::assert_round_trip;

    fn entry(kind: Kind) -> Entry {
        Entry {
            name: Name::new(kind, "notes"),
            command: RELAY.to_owned(),
            url: "https://a.test/mcp".to_owned(),
        }
    }

    #[test]
    fn every_layout_comes_back_byte_for_byte() {
        for before in [
            "{}\n",
            "{\n  \"a\": 1,\n  \"mcpServers\": {\n    \"b\": {}\n  }\n}\n",
        ] {
            assert_round_trip(&entry(Kind::Claude), before);
        }
        for before in [
            "",
            "# mine\nmodel = 'a'\n\n[mcp_servers.b]\nurl = 'b'\n\n[c]\n",
        ] {
            assert_round_trip(&entry(Kind::Codex), before);
        }
    }

    #[test]
    fn another_server_of_the_same_name_is_left_alone() {
        for (kind, text) in [
            (
                Kind::Claude,
                r#"{"mcpServers": {"notes": {"url": "https://a.test/mcp"}}}"#,
            ),
            (
                Kind::Codex,
                "[mcp_servers.notes]\ncommand = 'authd-mcp'\nargs = ['https://b.test']",
            ),
        ] {
            assert!(matches!(
                entry(kind).apply(text),
                Err(Refusal::Unsafe { .. })
            ));
        }
    }
}
