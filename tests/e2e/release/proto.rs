//! The gRPC API: every method, field and enum value, with its number and its type.

use std::fs;
use std::path::Path;

use authd_testkit::repository;
use prost_types::{DescriptorProto, FileDescriptorProto};

use super::{Surface, lost, recorded};

#[test]
fn the_proto_has_only_grown() {
    let released = surface(&recorded("authd.proto"));
    let present = surface(&repository().join("proto/authd/v1/authd.proto"));

    assert!(released.len() > 100);
    assert_eq!(lost(&released, &present), [""; 0]);
}

#[test]
fn a_change_to_a_name_a_number_or_a_type_is_noticed() {
    let released = recorded("authd.proto");
    let text = fs::read_to_string(&released).unwrap();
    let dir = tempfile::tempdir().unwrap();
    let changed = dir.path().join("authd.proto");

    for (old, new) in [
        ("package authd.v1", "package authd.v2"),
        ("rpc GetToken(", "rpc FetchToken("),
        ("returns (stream Token)", "returns (Token)"),
        ("bool force_refresh = 3", "bool force_refresh = 30"),
        ("bool force_refresh = 3", "string force_refresh = 3"),
        ("repeated string scopes = 7", "string scopes = 7"),
        ("REASON_DENIED = 5", "REASON_REFUSED = 5"),
    ] {
        fs::write(&changed, text.replace(old, new)).unwrap();
        assert_ne!(
            lost(&surface(&released), &surface(&changed)),
            [""; 0],
            "{new}"
        );
    }
}

fn surface(path: &Path) -> Surface {
    let descriptors = protox::compile([path], path.parent()).unwrap();
    let [file]: [FileDescriptorProto; 1] = descriptors.file.try_into().unwrap();
    let mut surface = Surface::new();

    for service in &file.service {
        for method in &service.method {
            surface.insert(format!("{}.{} {method:?}", file.package(), service.name()));
        }
    }
    for list in &file.enum_type {
        for value in &list.value {
            surface.insert(format!(
                "{} {} = {}",
                list.name(),
                value.name(),
                value.number()
            ));
        }
    }
    for message in &file.message_type {
        note_fields(file.package(), message, &mut surface);
    }
    surface
}

fn note_fields(scope: &str, message: &DescriptorProto, surface: &mut Surface) {
    let name = format!("{scope}.{}", message.name());

    for field in &message.field {
        surface.insert(format!("{name} {field:?}"));
    }
    for nested in &message.nested_type {
        note_fields(&name, nested, surface);
    }
    surface.insert(name);
}
