use std::f64::consts::TAU;

use serde_json::Value;

use crate::{Ended, Folder, MODEL};

#[track_caller]
fn assert_is_the_posterior(report: &Value) {
    let number = |value: &Value| value.as_f64().unwrap();
    // The data are jointly normal, with covariance I + 11ᵀ.
    let log_z = -1.5 * TAU.ln() - 0.5 * 4f64.ln() - 0.5 * (14.0 - 36.0 / 4.0);
    let standard_error = 0.5 / (number(&report["n"]) / 2.0).sqrt();
    let mu = &report["parameters"][0];
    assert!((number(&mu["mean"]) - 1.5).abs() < 4.0 * standard_error, "{report}");
    assert!((number(&mu["sd"]) - 0.5).abs() < 4.0 * standard_error, "{report}");
    let allowed = 4.0 * number(&report["log_z_error"]) + 1e-4;
    assert!((number(&report["log_z"]) - log_z).abs() < allowed, "{report}");
}

#[test]
fn a_users_model_gives_its_posterior_and_evidence() {
    let folder = Folder::new();
    let ended = folder.run("sample model.toml --seed 1 -n 4e3 --json --strict -o draws.csv");
    assert_eq!(ended.stderr, "", "a pipe gets no progress bar");
    let report = ended.json();
    assert_is_the_posterior(&report);
    for key in ["method", "backend", "precision", "evaluations", "seconds", "effective_sample_size"]
    {
        assert!(!report[key].is_null(), "{key}");
    }
    assert_eq!(folder.new_files(), ["draws.csv"]);

    let draws = folder.read("draws.csv");
    assert_eq!((draws.lines().next(), draws.lines().count()), (Some("mu,log_density"), 4001));
    let (mu, log_density) = draws.lines().nth(1).unwrap().split_once(',').unwrap();
    let evaluated = folder.run(&format!("eval model.toml --at {mu}")).text();
    let difference = evaluated.trim().parse::<f64>().unwrap() - log_density.parse::<f64>().unwrap();
    assert!(difference.abs() < 1e-9);
}

#[cfg(feature = "gpu")]
#[test]
fn the_gpu_gives_the_same_posterior() {
    let report =
        Folder::new().run("sample model.toml --seed 1 -n 4000 --json --backend gpu").json();
    assert_eq!(report["backend"], "gpu");
    assert_is_the_posterior(&report);
}

#[test]
fn with_no_adapter_auto_takes_the_cpu_and_a_demand_is_explained() {
    let folder = Folder::new();
    let run = |arguments: &str| -> Ended {
        let hidden = ["VK_DRIVER_FILES", "VK_ICD_FILENAMES"].map(|name| (name, "/nonexistent"));
        folder
            .command(arguments)
            .env("WGPU_BACKEND", "vulkan")
            .envs(hidden)
            .output()
            .unwrap()
            .into()
    };
    assert_eq!(run("sample model.toml --json").json()["backend"], "cpu");
    assert!(run("devices").text().contains("auto  the CPU\n"));
    let advice = if cfg!(feature = "gpu") { "nstall" } else { "feature" };
    run("sample model.toml --backend gpu").assert_failed(1, &[advice]);
}

#[test]
fn the_reported_seed_repeats_the_draws_at_any_thread_count() {
    let folder = Folder::new();
    let report = folder.run("sample mixture -n 3000 --json --threads 1 -o a.csv").json();
    folder
        .run(&format!("sample mixture -n 3000 --seed {} --threads 3 -o b.csv", report["seed"]))
        .text();
    assert!(folder.read("a.csv") == folder.read("b.csv"), "seed {}", report["seed"]);
}

#[test]
fn the_summary_and_the_report_show_the_modes_and_the_evidence() {
    let folder = Folder::new();
    let summary =
        folder.run("sample mixture --seed 1 --plot r.html --plot c.png --plot c.svg").text();
    let report = folder.read("r.html");
    for part in ["95 %", "weight", "log Z", " ± ", "seed 1"] {
        assert!(summary.contains(part) && report.contains(part), "{part}");
    }
    assert!(report.contains(&folder.read("c.svg")));
    assert!(std::fs::read(folder.path("c.png")).unwrap().starts_with(b"\x89PNG"));
}

#[test]
fn files_saved_on_windows_give_the_same_draws() {
    let folder = Folder::new();
    folder.run("sample model.toml --seed 1 -n 100 -o clean.csv").text();
    let utf16 = |text: &str| -> Vec<u8> {
        let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        text.encode_utf16().flat_map(u16::to_le_bytes).collect()
    };
    folder.write("model.toml", utf16(MODEL));
    folder.write("data.csv", utf16("Messwerte;\n;\nOrt;Y (µm)\nKöln;1,0\nGraz;2,0\nBern;3,0\n;\n"));
    folder.run("sample model.toml --seed 1 -n 100 -o windows.csv").text();
    assert!(folder.read("clean.csv") == folder.read("windows.csv"));
}

#[test]
fn warnings_change_the_status_only_under_strict() {
    let folder = Folder::new();
    folder.write(
        "nan.toml",
        "[parameters]\nx = \"uniform(-1, 1)\"\n[model]\nlog_density = \"log(x)\"",
    );
    assert_eq!(folder.run("sample nan.toml --seed 1 --json").json()["warnings"][0]["code"], "nan");
    folder
        .run("sample nan.toml --seed 1 --strict -o draws.csv")
        .assert_failed(3, &["warning (nan)"]);
    assert!(folder.path("draws.csv").exists());
}
