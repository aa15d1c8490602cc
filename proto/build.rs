//! Generates the gRPC code with protox, so that a build needs no `protoc`.

/// Messages that carry a secret. `src/lib.rs` gives each a masked `Debug`.
const SECRET_BEARING: [&str; 8] = [
    "Token",
    "AwsCredentials",
    "DropHostTokenRequest",
    "LoginRequest",
    "CompleteLoginRequest",
    "AddProviderRequest",
    "VerifyRequest",
    "Passphrase",
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=authd/v1/authd.proto");
    let descriptors = protox::compile(["authd/v1/authd.proto"], ["."])?;
    tonic_prost_build::configure()
        .build_transport(false)
        .codec_path("crate::codec::SmallCodec")
        .skip_debug(SECRET_BEARING.map(|name| format!(".authd.v1.{name}")))
        .compile_fds(descriptors)?;
    Ok(())
}
