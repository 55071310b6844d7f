//! Finds PETSc and ScaLAPACK, compiles the shim against that PETSc, and generates the bindings.

use std::collections::BTreeSet;
use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

const SHIM: [&str; 9] = ["objects", "loading", "callers", "formats", "blocks", "pc", "factor", "mumps", "ksp"];

fn main() {
    println!("cargo::rustc-check-cfg=cfg(complex, index64, scalapack)");
    println!("cargo::rerun-if-changed=c_api/shim\ncargo::rerun-if-changed=c_api/dhif.h");
    // The tests run this program on PETScs that it must refuse.
    println!("cargo::rustc-env=DHIF_BUILD_SCRIPT={}", env::current_exe().unwrap_or_default().display());
    if let Err(cause) = build() {
        println!("cargo::error={cause}");
    }
}

fn variable(name: &str) -> Option<String> {
    println!("cargo::rerun-if-env-changed={name}");
    env::var(name).ok().filter(|value| !value.is_empty())
}

/// What a program prints, if it succeeds.
fn output(program: &str, arguments: &[&str]) -> Option<String> {
    let done = Command::new(program).args(arguments).output().ok().filter(|done| done.status.success())?;
    Some(String::from_utf8_lossy(&done.stdout).trim().to_owned())
}

/// The values of the words that start with a flag such as `-I`.
fn flagged<'a>(words: &'a str, flag: &'a str) -> impl Iterator<Item = &'a str> {
    words.split_whitespace().filter_map(move |word| word.strip_prefix(flag))
}

/// PETSc's pkg-config module or file.
fn find_petsc() -> Result<String, String> {
    let (module, arch) =
        (variable("DHIF_PETSC_PC").unwrap_or("petsc".into()), variable("PETSC_ARCH").unwrap_or_default());
    variable("PKG_CONFIG_PATH");
    let Some(root) = variable("PETSC_DIR") else {
        let missing = format!(
            "pkg-config finds no `{module}`: set PETSC_DIR (and PETSC_ARCH), or run `make demo` to install PETSc"
        );
        return output("pkg-config", &["--exists", &module]).map(|_| module).ok_or(missing);
    };
    let trees = [format!("{root}/{arch}"), root.clone()];
    let mut files = trees
        .iter()
        .flat_map(|tree| [&*module, "PETSc", "petsc64"].map(|name| format!("{tree}/lib/pkgconfig/{name}.pc")));
    files
        .find(|file| Path::new(file).exists())
        .ok_or(format!("PETSC_DIR={root} with PETSC_ARCH={arch} has no lib/pkgconfig/petsc.pc"))
}

/// Refuses a PETSc that DHIF cannot work with. Returns the `cfg` names that describe it.
fn check_configuration(version: &str, includes: &[&str]) -> Result<Vec<&'static str>, String> {
    let number: Vec<u32> = version.split('.').filter_map(|part| part.parse().ok()).collect();
    if number < vec![3, 18] {
        return Err(format!("DHIF needs PETSc 3.18 or later, and found {version}"));
    }
    let header = includes.iter().map(|folder| format!("{folder}/petscconf.h")).find(|file| Path::new(file).exists());
    let header = header.ok_or("PETSc's include folders have no petscconf.h")?;
    println!("cargo::rerun-if-changed={header}");
    let text = std::fs::read_to_string(&header).map_err(|cause| format!("{header}: {cause}"))?;
    let has = |name: &str| text.lines().any(|line| line.split_whitespace().take(2).eq(["#define", name]));
    match () {
        _ if !has("PETSC_USE_REAL_DOUBLE") => {
            Err("DHIF needs double-precision scalars, and this PETSc has another precision".into())
        }
        _ if has("PETSC_HAVE_MPIUNI") => {
            Err("DHIF needs MPI, and this PETSc was built without it (--with-mpi=0)".into())
        }
        _ => {
            let names = [("PETSC_USE_64BIT_INDICES", "index64"), ("PETSC_USE_COMPLEX", "complex")];
            Ok(names.into_iter().filter(|(definition, _)| has(definition)).map(|(_, name)| name).collect())
        }
    }
}

/// The include folders of PETSc's MPI, which must be the one that the `mpi` crate takes.
fn find_mpi(compiler: &str) -> Result<Vec<String>, String> {
    let includes = |flags: &str| flagged(flags, "-I").map(String::from).collect::<Vec<_>>();
    let header =
        |folders: &[String]| folders.iter().find_map(|folder| Path::new(folder).join("mpi.h").canonicalize().ok());
    let petsc = includes(&output(compiler, &["-show"]).unwrap_or_default());
    let ours = match variable("MPI_PKG_CONFIG") {
        Some(module) => output("pkg-config", &["--cflags", &module]),
        None => output(&variable("MPICC").unwrap_or("mpicc".into()), &["-show"]),
    };
    let ours = includes(&ours.unwrap_or_default());
    match (header(&petsc), header(&ours)) {
        (Some(theirs), Some(other)) if theirs != other => Err(format!(
            "PETSc was built with the MPI of {}, but `mpicc` has {}; build with MPICC={compiler}",
            theirs.display(),
            other.display()
        )),
        _ => Ok(if petsc.is_empty() { ours } else { petsc }),
    }
}

/// Links these libraries, with run paths to the folders among the `flags`.
fn link<'a>(flags: &str, libraries: impl Iterator<Item = &'a str>) {
    for folder in flagged(flags, "-L") {
        println!("cargo::rustc-link-search=native={folder}\ncargo::rustc-link-arg=-Wl,-rpath,{folder}");
    }
    libraries.for_each(|library| println!("cargo::rustc-link-lib={library}"));
}

/// Libraries that have ScaLAPACK and BLACS.
struct Scalapack {
    /// The link line that they are part of.
    flags: String,
    libraries: Vec<String>,
}

impl Scalapack {
    /// The part of a link line that holds a ScaLAPACK, with what a static one leaves to its user.
    fn within(flags: String) -> Option<Self> {
        let parts = ["lapack", "blacs", "blas", "mkl", "sci_", "gfortran", "omp"];
        let is_needed = |name: &&str| parts.iter().any(|part| name.contains(part));
        let libraries: Vec<String> = flagged(&flags, "-l").filter(is_needed).map(String::from).collect();
        libraries.iter().any(|name| name.contains("scalapack")).then_some(Self { flags, libraries })
    }
}

/// The files of MPI's C library that a program or a shared library loads.
fn mpi_files(binary: &str) -> Option<BTreeSet<PathBuf>> {
    let is_mpi = |name: &str| ["libmpi.so", "libmpich.so"].iter().any(|start| name.trim().starts_with(start));
    let listing = output("ldd", &[binary])?;
    let files = listing.lines().filter_map(|line| line.split_once(" => ")).filter(|(name, _)| is_mpi(name));
    files.map(|(_, place)| Path::new(place.split(" (").next()?).canonicalize().ok()).collect()
}

/// The same for a program that this compiler links.
fn mpi_files_of_compiler(compiler: &str, out: &Path) -> Option<BTreeSet<PathBuf>> {
    let (source, program) = (out.join("probe.c"), out.join("probe"));
    std::fs::write(&source, "int MPI_Finalize(void);\nint main(void) { return MPI_Finalize(); }\n").ok()?;
    output(compiler, &[source.to_str()?, "-o", program.to_str()?])?;
    mpi_files(program.to_str()?)
}

/// PETSc's own ScaLAPACK, else one of the system's that loads the very MPI of PETSc's compiler, else none.
fn find_scalapack(petsc: &str, compiler: &str, out: &Path) -> Option<Scalapack> {
    let own = output("pkg-config", &["--static", "--libs", petsc]).unwrap_or_default();
    // Any other would collide with the one that PETSc brings, even if that cannot be linked by name.
    if own.contains("scalapack") || own.contains("blacs") {
        return Scalapack::within(own);
    }
    let wanted = mpi_files_of_compiler(compiler, out)?;
    let shares_mpi = |module: &str| {
        let found = Scalapack::within(output("pkg-config", &["--libs", module])?)?;
        let name = found.libraries.iter().find(|name| name.contains("scalapack"))?;
        let folder = output("pkg-config", &["--variable=libdir", module]).unwrap_or_default();
        let load = |folder: &str| mpi_files(&format!("{folder}/lib{name}.so"));
        let loaded = flagged(&found.flags, "-L").chain([&*folder]).find_map(load)?;
        (!wanted.is_empty() && loaded == wanted).then_some(found)
    };
    ["scalapack-openmpi", "scalapack-mpich", "scalapack"].into_iter().find_map(shares_mpi)
}

fn build() -> Result<(), String> {
    let petsc = find_petsc()?;
    let ask = |question: &str| {
        output("pkg-config", &[question, &petsc]).ok_or(format!("pkg-config {question} {petsc} failed"))
    };
    let (cflags, libs) = (ask("--cflags")?, ask("--libs")?);
    let mut includes: Vec<&str> = flagged(&cflags, "-I").collect();
    let include_folder = ask("--variable=includedir")?;
    includes.push(&include_folder);
    for name in check_configuration(&ask("--modversion")?, &includes)? {
        println!("cargo::rustc-cfg={name}");
    }
    let compiler = ask("--variable=ccompiler")?;
    let mpi = find_mpi(&compiler)?;
    includes.extend(mpi.iter().map(String::as_str));
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or("cargo sets OUT_DIR")?);
    if variable("DHIF_SCALAPACK").as_deref() != Some("0")
        && let Some(Scalapack { flags, libraries }) = find_scalapack(&petsc, &compiler, &out)
    {
        link(&flags, libraries.iter().map(String::as_str));
        println!("cargo::rustc-cfg=scalapack");
    }

    let mut shim = cc::Build::new();
    includes.iter().for_each(|folder| _ = shim.flag(format!("-isystem{folder}")));
    shim.files(SHIM.map(|name| format!("c_api/shim/{name}.c")))
        .try_compile("dhif_shim")
        .map_err(|cause| cause.to_string())?;
    if env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        // PetscFinalize closes the library, but its threads' destructors and the shells' hooks still point into it.
        println!("cargo::rustc-link-arg=-Wl,-soname,libdhif.so.{},-z,nodelete", env!("CARGO_PKG_VERSION_MAJOR"));
    }

    // Run paths do not reach a dependent crate, but `cargo run` searches the folders that we name under `OUT_DIR`.
    let links = out.join("petsc");
    _ = std::fs::remove_dir_all(&links);
    std::fs::create_dir(&links).map_err(|cause| cause.to_string())?;
    for library in std::fs::read_dir(ask("--variable=libdir")?).into_iter().flatten().flatten() {
        if library.file_name().to_string_lossy().starts_with("libpetsc") {
            _ = std::os::unix::fs::symlink(library.path(), links.join(library.file_name()));
        }
    }
    println!("cargo::rustc-link-search=native={}", links.display());
    // Another PETSc may come first among the folders that are searched, so ours is linked under a name that no other has.
    let alias = |name: &str| {
        let (library, link) = (format!("lib{name}.so"), links.join(format!("libdhif_{name}.so")));
        let is_linked = links.join(&library).exists() && std::os::unix::fs::symlink(library, link).is_ok();
        if is_linked { format!("dhif_{name}") } else { name.to_owned() }
    };
    link(&libs, flagged(&libs, "-l").map(alias).collect::<Vec<_>>().iter().map(String::as_str));
    // A program linked against the build folder looks for the soname there.
    for folder in out.ancestors().nth(3).into_iter().flat_map(|profile| [profile.to_owned(), profile.join("deps")]) {
        _ = std::os::unix::fs::symlink(
            "libdhif.so",
            folder.join(format!("libdhif.so.{}", env!("CARGO_PKG_VERSION_MAJOR"))),
        );
    }
    bindgen::builder()
        .header("c_api/shim/shim.h")
        .clang_args(includes.iter().map(|folder| format!("-I{folder}")))
        .allowlist_function("DHIFShim.*|(Petsc(Object|Section|Initialize|Finalize|FPTrap)|Vec|Mat|PC|KSP|DM|IS).*")
        .allowlist_var("DHIF_SHIM_.*")
        .prepend_enum_name(false)
        .generate_comments(false)
        .layout_tests(false)
        .generate()
        .map_err(|cause| format!("bindgen cannot read PETSc's headers (is libclang installed?): {cause}"))?
        .write_to_file(out.join("petsc.rs"))
        .map_err(|cause| cause.to_string())
}
