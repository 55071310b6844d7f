fn main() {
    println!("cargo::rustc-check-cfg=cfg(index64, scalapack)");
}
