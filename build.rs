//! Links libtorch so that the binary runs from any folder, and compiles the gRPC contract.

use std::{env, error::Error, path::PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=migrations");
    link_libtorch()?;
    compile_protobuf()
}

fn link_libtorch() -> Result<(), Box<dyn Error>> {
    let lib = PathBuf::from(env::var("DEP_TCH_LIBTORCH_LIB")?).canonicalize()?;
    println!("cargo:rustc-link-arg=-Wl,-rpath,{}", lib.display());
    println!("cargo:rustc-check-cfg=cfg(cuda)");
    // No symbol of libtorch_cuda is called by name, so the linker would drop it and hide every GPU.
    if lib.join("libtorch_cuda.so").exists() {
        println!("cargo:rustc-cfg=cuda");
        println!("cargo:rustc-link-arg=-Wl,--no-as-needed");
        println!("cargo:rustc-link-arg=-ltorch");
        println!("cargo:rustc-link-arg=-ltorch_cuda");
        println!("cargo:rustc-link-arg=-Wl,--as-needed");
    }
    Ok(())
}

fn compile_protobuf() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=proto/heartgate");
    let descriptors = protox::compile(["heartgate/v1/heartgate.proto"], ["proto"])?;
    tonic_prost_build::configure().build_client(false).compile_fds(descriptors)?;
    Ok(())
}
