//! Compiles a client of the gRPC contract.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-changed=../proto/heartgate");
    let descriptors = protox::compile(["heartgate/v1/heartgate.proto"], ["../proto"])?;
    tonic_prost_build::configure().build_server(false).build_transport(false).compile_fds(descriptors)?;
    Ok(())
}
