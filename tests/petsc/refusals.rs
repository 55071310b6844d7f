//! A build that cannot work stops, and says why.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

const DOUBLE: &str = "#define PETSC_USE_REAL_DOUBLE 1";

/// What the build script says to a PETSc with this version and `petscconf.h`, whose compiler has an MPI of its own.
fn refusal(name: &str, version: &str, configuration: &str) -> String {
    let root = Path::new(env!("CARGO_TARGET_TMPDIR")).join("petscs").join(name);
    let at = root.display();
    let module = format!(
        "includedir={at}/include\nccompiler={at}/mpicc\nName: PETSc\nDescription: {name}\nVersion: {version}\nCflags: -I{at}/include\n"
    );
    for (file, text) in [
        ("lib/pkgconfig/petsc.pc", &*module),
        ("include/petscconf.h", configuration),
        ("mpi/mpi.h", ""),
        ("mpicc", &format!("#!/bin/sh\necho cc -I{at}/mpi\n")),
    ] {
        fs::create_dir_all(root.join(file).parent().unwrap()).unwrap();
        fs::write(root.join(file), text).unwrap();
    }
    fs::set_permissions(root.join("mpicc"), fs::Permissions::from_mode(0o755)).unwrap();
    let mut script = Command::new(env!("DHIF_BUILD_SCRIPT"));
    let output = script.env("PETSC_DIR", &root).env_remove("PETSC_ARCH").env_remove("DHIF_PETSC_PC").output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    text.lines().find_map(|line| line.strip_prefix("cargo::error=")).unwrap_or_default().into()
}

#[test]
fn the_build_names_what_is_wrong_with_a_petsc() {
    for (name, version, configuration, cause) in [
        ("old", "3.17.4", DOUBLE, "needs PETSc 3.18 or later, and found 3.17.4"),
        ("complex", "3.20.0", &format!("{DOUBLE}\n#define PETSC_USE_COMPLEX 1"), "needs real scalars"),
        ("single", "3.20.0", "#define PETSC_USE_REAL_SINGLE 1", "needs double-precision scalars"),
        ("serial", "3.20.0", &format!("{DOUBLE}\n#define PETSC_HAVE_MPIUNI 1"), "needs MPI"),
        ("foreign", "3.20.0", DOUBLE, "build with MPICC="),
    ] {
        let said = refusal(name, version, configuration);
        assert!(said.contains(cause), "{name}: {said}");
    }
}
