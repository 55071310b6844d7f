//! Runs a program under `mpiexec`, with a time limit, in a directory of its own.

use crate::toolchain::{TOOLCHAIN, source, take_turn};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

/// Lets Open MPI 4 and 5 run as root and on fewer cores than ranks, and spares them the search for a network. Other
/// MPIs ignore these. The caller's environment overrides each.
const ENVIRONMENT: [(&str, &str); 9] = [
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
    ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
    ("OMPI_MCA_hwloc_base_binding_policy", "none"),
    ("PRTE_MCA_hwloc_default_binding_policy", "none"),
    ("OMPI_MCA_mpi_yield_when_idle", "1"),
    ("OMPI_MCA_pml", "ob1"),
    ("OPENBLAS_NUM_THREADS", "1"),
];

#[derive(Clone)]
pub struct Launch {
    ranks: usize,
    command: Vec<String>,
    environment: Vec<(&'static str, String)>,
    files: Vec<(&'static str, String)>,
    seconds: u64,
}

/// What a launch left. The test's next launch empties the directory.
pub struct Run {
    /// Standard output and standard error.
    pub text: String,
    succeeded: bool,
    shell_line: String,
    directory: PathBuf,
}

impl Launch {
    pub fn new(program: &Path, ranks: usize) -> Self {
        Self {
            ranks,
            command: vec![program.display().to_string()],
            environment: Vec::new(),
            files: Vec::new(),
            seconds: 240,
        }
    }

    /// One check of the program `tests/c/PROGRAM.c`.
    pub fn check(program: &str, check: &str, ranks: usize) -> Self {
        Self::new(&TOOLCHAIN.checks(program), ranks).options(&format!("-check {check}"))
    }

    /// The benchmark program, which knows nothing of DHIF, with the library loaded.
    pub fn benchmark(ranks: usize) -> Self {
        let program = TOOLCHAIN
            .unchanged("solve", &source("benches/drivers/solve.c"))
            .unwrap_or_else(|errors| panic!("{errors}"));
        Self::new(&program, ranks).loading_dhif()
    }

    pub fn loading_dhif(mut self) -> Self {
        self.command.extend(["-dll_append".into(), TOOLCHAIN.library.display().to_string()]);
        self
    }

    pub fn options(mut self, options: &str) -> Self {
        self.command.extend(options.split_whitespace().map(str::to_owned));
        self
    }

    pub fn env(mut self, name: &'static str, value: impl ToString) -> Self {
        self.environment.push((name, value.to_string()));
        self
    }

    /// Puts a file into the launch's directory.
    pub fn file(mut self, name: &'static str, text: &str) -> Self {
        self.files.push((name, text.into()));
        self
    }

    /// Runs each rank under a tool, and allows it more time.
    #[cfg(feature = "test-hooks")]
    pub fn under(mut self, tool: &[&str]) -> Self {
        self.command.splice(0..0, tool.iter().map(|&word| word.to_owned()));
        self.seconds *= 10;
        self
    }

    /// Runs, and expects success.
    #[track_caller]
    pub fn run(&self) -> Run {
        let run = self.finish();
        run.expect(run.succeeded, "the program failed");
        run
    }

    /// Runs, and expects the program to end with an error.
    #[track_caller]
    pub fn run_to_failure(&self) -> Run {
        let run = self.finish();
        run.expect(!run.succeeded, "the program should have failed");
        run
    }

    #[track_caller]
    fn finish(&self) -> Run {
        let test = thread::current().name().unwrap_or("main").replace("::", "-");
        let directory = TOOLCHAIN.directory.join("runs").join(test);
        if directory.exists() {
            fs::remove_dir_all(&directory).unwrap();
        }
        fs::create_dir_all(&directory).unwrap();
        self.files.iter().for_each(|(name, text)| fs::write(directory.join(name), text).unwrap());

        let defaults = ENVIRONMENT.into_iter().filter(|(name, _)| env::var_os(name).is_none());
        let environment: Vec<_> =
            defaults.chain(self.environment.iter().map(|(name, value)| (*name, value.as_str()))).collect();
        let words = [&TOOLCHAIN.mpiexec[..], &["-n".into(), self.ranks.to_string()], &self.command].concat();
        let assignments: Vec<_> = environment.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let shell_line = format!("{} \\\n{}", assignments.join(" "), words.join(" "));
        let seconds = env::var("DHIF_TEST_SECONDS").map_or(self.seconds, |seconds| seconds.parse().unwrap());

        let _turn = take_turn();
        let log = File::create(directory.join("output.txt")).unwrap();
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).envs(environment).current_dir(&directory);
        command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        let ended = wait(command.spawn().unwrap_or_else(|error| panic!("{shell_line}: {error}")), seconds);

        let text = String::from_utf8_lossy(&fs::read(directory.join("output.txt")).unwrap()).into_owned();
        let run = Run { text, succeeded: ended == Some(true), shell_line, directory };
        run.expect(ended.is_some(), &format!("no end after {seconds} s"));
        run
    }
}

/// Whether the launcher succeeded, or `None` if it had to be stopped.
fn wait(mut launcher: Child, seconds: u64) -> Option<bool> {
    let deadline = Instant::now() + Duration::from_secs(seconds);
    while Instant::now() < deadline {
        if let Some(status) = launcher.try_wait().unwrap() {
            return Some(status.success());
        }
        thread::sleep(Duration::from_millis(20));
    }
    // SIGTERM lets the launcher take its ranks along; `Child::kill` would orphan them.
    Command::new("sh").args(["-c", &format!("kill {}", launcher.id())]).status().unwrap();
    thread::sleep(Duration::from_secs(5));
    launcher.kill().unwrap();
    launcher.wait().unwrap();
    None
}

impl Run {
    /// Asserts a condition. A failure shows the command, the failed cases, and the end of the output.
    #[track_caller]
    pub fn expect(&self, condition: bool, complaint: &str) {
        if condition {
            return;
        }
        let lines: Vec<_> = self.text.lines().collect();
        let mut failures: Vec<_> = lines.iter().copied().filter(|line| line.starts_with("FAILED")).collect();
        failures.dedup_by_key(|line| line.split(',').next());
        failures.truncate(12);
        panic!(
            "{complaint}\n\n{}\n\n{}\n\nThe end of {}:\n{}",
            self.shell_line,
            failures.join("\n"),
            self.directory.join("output.txt").display(),
            lines[lines.len().saturating_sub(40)..].join("\n"),
        );
    }

    #[track_caller]
    pub fn expect_text(&self, words: &str) {
        self.expect(self.text.contains(words), &format!("the output lacks {words:?}"));
    }

    /// A file that the program wrote.
    #[track_caller]
    pub fn file(&self, name: &str) -> String {
        let contents = fs::read_to_string(self.directory.join(name));
        self.expect(contents.is_ok(), &format!("the program wrote no {name}"));
        contents.unwrap()
    }

    #[track_caller]
    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.file(name)).unwrap()
    }

    /// The entries of a vector that PETSc wrote in its `ascii_matlab` format.
    #[track_caller]
    pub fn vector(&self, name: &str) -> Vec<f64> {
        let entries: Vec<f64> = self.file(name).lines().filter_map(|line| line.trim().parse().ok()).collect();
        self.expect(!entries.is_empty(), &format!("{name} holds no vector"));
        entries
    }

    /// The number in the output's `key=number`.
    #[track_caller]
    pub fn figure(&self, key: &str) -> f64 {
        let figure =
            self.text.split_whitespace().find_map(|word| word.strip_prefix(key)?.strip_prefix('=')?.parse().ok());
        self.expect(figure.is_some(), &format!("the output lacks {key}="));
        figure.unwrap()
    }
}

/// ‖x − wanted‖/‖wanted‖.
pub fn distance(x: &[f64], wanted: &[f64]) -> f64 {
    assert_eq!(x.len(), wanted.len());
    let difference: f64 = x.iter().zip(wanted).map(|(a, b)| (a - b).powi(2)).sum();
    (difference / wanted.iter().map(|b| b * b).sum::<f64>()).sqrt()
}
