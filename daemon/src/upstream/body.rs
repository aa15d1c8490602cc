//! A response's body as text, however the provider or a front end chose to send it.

use std::io::Read;

use flate2::read::{MultiGzDecoder, ZlibDecoder};
use secrecy::SecretString;
use serde::Deserialize;
use serde_json::Value;
use zeroize::Zeroizing;

/// The most that is read of a body, before and after it is decompressed.
pub(super) const MAX_BODY_BYTES: usize = 1024 * 1024;

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// A decoded body. It goes by the bytes and not the content type, which providers get wrong.
pub(super) struct Body(Zeroizing<String>);

impl Body {
    pub(super) fn decode(bytes: &[u8], content_encoding: Option<&str>) -> Self {
        let is_deflated = content_encoding.is_some_and(|name| name.eq_ignore_ascii_case("deflate"));
        let inflated = if bytes.starts_with(&GZIP_MAGIC) {
            inflate(MultiGzDecoder::new(bytes))
        } else if is_deflated {
            inflate(ZlibDecoder::new(bytes))
        } else {
            None
        };
        let bytes: &[u8] = inflated.as_deref().map_or(bytes, Vec::as_slice);

        // A byte of a legacy code page, in a person's name say, must not cost the rest.
        let text = authd_files::decode(bytes)
            .unwrap_or_else(|_| String::from_utf8_lossy(bytes).into_owned());
        Self(Zeroizing::new(text))
    }

    pub(super) fn is_web_page(&self) -> bool {
        self.text().starts_with('<')
    }

    /// The body as JSON or as a form. It is `Null` if it is neither.
    pub(super) fn value(&self) -> Value {
        let text = self.text();
        if let Ok(value) = serde_json::from_str(text) {
            return value;
        }

        if !text.contains('=') || text.starts_with(['{', '<']) {
            return Value::Null;
        }
        url::form_urlencoded::parse(text.as_bytes())
            .into_owned()
            .collect()
    }

    /// Finds a string field at any depth of JSON that may be damaged or cut short.
    ///
    /// The string must be whole, and the only one of that name: a guess could replace a good token.
    pub(super) fn find_string(&self, name: &str) -> Option<SecretString> {
        let key = format!("\"{name}\"");
        let mut values = self.text().split(&key).skip(1).filter_map(|after_key| {
            let value = after_key.trim_start().strip_prefix(':')?;
            String::deserialize(&mut serde_json::Deserializer::from_str(value)).ok()
        });

        let first = values.next().filter(|value| !value.is_empty())?;
        values.next().is_none().then(|| first.into())
    }

    pub(super) fn text(&self) -> &str {
        self.0.trim_start_matches('\u{feff}').trim()
    }
}

/// As much as can be decompressed, or `None` if that is nothing.
fn inflate(decoder: impl Read) -> Option<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::new());
    // What comes before the damage may hold a rotated refresh token.
    let _ = decoder.take(MAX_BODY_BYTES as u64).read_to_end(&mut bytes);
    (!bytes.is_empty()).then_some(bytes)
}

#[cfg(test)]
mod tests {
    use flate2::Compression;
    use flate2::read::{GzEncoder, ZlibEncoder};
    use secrecy::ExposeSecret;

    use super::*;

    fn all_of(mut reader: impl Read) -> Vec<u8> {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).unwrap();
        bytes
    }

    #[test]
    fn every_encoding_gives_the_same_field() {
        let plain: &[u8] = br#"{"a":"b"}"#;
        let utf16: Vec<u8> = plain.iter().flat_map(|byte| [*byte, 0]).collect();
        for (bytes, encoding) in [
            (all_of(GzEncoder::new(plain, Compression::fast())), None),
            (
                all_of(ZlibEncoder::new(plain, Compression::fast())),
                Some("Deflate"),
            ),
            (plain.to_vec(), Some("deflate")),
            (
                b"\xef\xbb\xbf{\"name\":\"Ren\xe9\",\"a\":\"b\"}".to_vec(),
                None,
            ),
            (utf16, None),
            (b"a=b&name=Ren\xe9".to_vec(), None),
        ] {
            assert_eq!(
                Body::decode(&bytes, encoding).value()["a"],
                "b",
                "{bytes:?}"
            );
        }
    }

    #[test]
    fn a_compressed_body_grows_only_to_the_limit() {
        let spaces = std::io::repeat(b'x').take(8 * MAX_BODY_BYTES as u64);
        let bomb = all_of(GzEncoder::new(spaces, Compression::fast()));
        assert_eq!(Body::decode(&bomb, None).text().len(), MAX_BODY_BYTES);
    }

    #[test]
    fn only_a_whole_and_single_string_is_found() {
        for (text, expected) in [
            (r#"{"t" : "a\/b", "cut":"#, Some("a/b")),
            (r#"{"bad":"\ud800","inner":{"t":"a"}} trailing"#, Some("a")),
            (r#"{"kind":"t","t":"a","#, Some("a")),
            (r#"{"t":"cut sho"#, None),
            (r#"{"t":"a","other":{"t":"b"}"#, None),
            (r#"{"t":"","#, None),
        ] {
            let found = Body::decode(text.as_bytes(), None).find_string("t");
            assert_eq!(
                found.as_ref().map(ExposeSecret::expose_secret),
                expected,
                "{text}"
            );
        }
    }
}
