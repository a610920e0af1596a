//! Options for linking the shared library.

fn main() {
    // The number changes only if programs linked against an earlier release stop working.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libmil1553.so.0");
    // Its threads end a moment after their handles, so `dlclose` must not unmap their code.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    println!("cargo::rerun-if-changed=build.rs");
}
