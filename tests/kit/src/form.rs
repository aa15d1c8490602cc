//! HTML forms, read well enough to fill in the sign-in pages of the real servers.

use std::collections::BTreeMap;

/// A form that is posted, as it would be sent by pressing its first named button.
pub(crate) struct Form {
    /// Where it is posted, relative to its page.
    pub action: String,
    pub fields: BTreeMap<String, String>,
}

impl Form {
    /// The first form on a page.
    pub(crate) fn find(html: &str) -> Option<Self> {
        let form = html.split_once("<form")?.1.split_once("</form>")?.0;
        let (opening, content) = form.split_once('>')?;

        let mut fields = BTreeMap::new();
        let mut has_button = false;
        for tag in content.split('<').filter_map(|rest| rest.split('>').next()) {
            let is_control = tag.starts_with("input") || tag.starts_with("button");
            let Some(name) = attribute(tag, "name").filter(|_| is_control) else {
                continue;
            };

            let kind = attribute(tag, "type").unwrap_or_default();
            let is_button = tag.starts_with("button") || kind == "submit";
            if kind == "checkbox" || (is_button && has_button) {
                continue;
            }
            has_button |= is_button;
            fields.insert(name, attribute(tag, "value").unwrap_or_default());
        }

        let action = attribute(opening, "action").unwrap_or_default();
        Some(Self { action, fields })
    }
}

/// The value of a tag's double-quoted attribute.
fn attribute(tag: &str, name: &str) -> Option<String> {
    let tag = tag.replace(char::is_whitespace, " ");
    let value = tag.split_once(&format!(" {name}=\""))?.1.split_once('"')?.0;
    Some(value.replace("&amp;", "&"))
}
