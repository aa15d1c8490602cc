//! Replacing a file so that no reader sees it half written.

use std::fs::Metadata;
use std::io;
use std::path::Path;

use authd_proto::platform::create_private_file;

use crate::platform;

/// Replaces `path` with a file that has the mode and owner of `like`, or else is private.
pub(super) fn replace(path: &Path, contents: &[u8], like: Option<&Metadata>) -> io::Result<()> {
    authd_files::replace_with(path, contents, |draft| {
        let file = create_private_file(draft)?;

        if let Some(original) = like {
            platform::keep_owner(&file, original);
            file.set_permissions(original.permissions())?;
        }
        Ok(file)
    })
}
