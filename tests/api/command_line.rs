//! The commands, as an admin or a researcher runs them.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{ADMIN_KEY, Database, Site, free_port, output, run};

fn parsed(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

/// Simulated people, and a way to name files among them.
fn simulated(args: &[&str]) -> (TempDir, impl Fn(&str) -> String + use<>) {
    let folder = TempDir::new().unwrap();
    let root = folder.path().to_owned();
    output(&[], &[&["simulate", root.to_str().unwrap()], args].concat());
    (folder, move |name: &str| root.join(name).to_str().unwrap().to_owned())
}

#[test]
fn the_demo_shows_each_verdict() {
    let text = output(&[], &["demo"]);
    for expected in [
        "simulated-001: admitted",
        "\"amr\"",
        "simulated-002 as simulated-001: refused, no_match",
        "replayed",
        "poor_signal",
    ] {
        assert!(text.contains(expected), "{expected} is not in:\n{text}");
    }
}

#[tokio::test]
async fn an_admin_enrols_a_folder_and_manages_it_from_a_terminal() {
    let server = Database::new().await.serve(&[]).await;
    let settings = [("HEARTGATE_URL", server.url.as_str()), ("HEARTGATE_ADMIN_KEY", ADMIN_KEY)];
    let (_folder, file) = simulated(&["--people", "3"]);
    let rows = "simulated-001/1.csv,ann\nsimulated-002/1.csv,bob\nreport.pdf,bob\nmissing.csv,bob\n";
    fs::write(file("report.pdf"), "%PDF-1.4").unwrap();
    fs::write(file("staff.csv"), format!("record,person\n{rows}")).unwrap();
    for summary in ["2 enrolled, 0 already enrolled, 2 not used", "0 enrolled, 2 already enrolled, 2 not used"] {
        let (code, text) = run(&settings, &["enroll", "--manifest", &file("staff.csv"), "--group", "staff"]);
        assert!(
            code == 4 && [summary, "report.pdf: This is a PDF", "missing.csv"].iter().all(|part| text.contains(part)),
            "{text}"
        );
    }
    output(&settings, &["enroll", "ann", &file("simulated-001/2.csv")]);
    assert_eq!(parsed(&output(&settings, &["users", "list", "--json"]))[0]["recordings"], 2);
    assert!(output(&settings, &["users"]).contains("staff"));

    let client = parsed(&output(&settings, &["clients", "add", "door", "--group", "staff", "--no-identify", "--json"]));
    assert_eq!([&client["identify_far"], &client["verify_far"]], [&json!(null), &json!(0.001)]);
    let attempt = |name: &str| {
        run(&settings, &["authenticate", &file(name), "--user", "ann", "--key", client["api_key"].as_str().unwrap()]).0
    };
    assert_eq!(["simulated-001/3.csv", "simulated-003/1.csv", "report.pdf"].map(attempt), [0, 3, 4]);
    let tried = output(&settings, &["match", &file("simulated-001/3.csv"), "--client", "door"]);
    assert!(tried.contains("replayed") && tried.contains("With no claim: forbidden"), "{tried}");
    fs::write(file("flat.csv"), "fs=250\n".to_owned() + &"0\n".repeat(2500)).unwrap();
    let desk = parsed(&output(&settings, &["keys", "add", "desk", "--role", "enroller", "--json"]));
    let enrol = |args: &[&str]| {
        run(&settings, &[&["enroll", "cat", "--key", desk["api_key"].as_str().unwrap()], args].concat())
    };
    for unusable in
        [&[&*file("report.pdf")][..], &[&file("flat.csv")], &[&file("simulated-003/1.csv"), "--recorded-at", "soon"]]
    {
        assert_eq!((enrol(unusable).0, run(&settings, &["users", "show", "cat"]).0), (4, 1));
    }
    let (code, text) = enrol(&[&file("simulated-003/1.csv"), "--group", "Staff"]);
    assert!(code == 0 && text.contains("there is a group `staff`"), "{text}");
    output(&settings, &["users", "disable", "ann"]);
    assert_eq!(attempt("simulated-001/4.csv"), 3);
    assert_eq!(
        parsed(&output(&settings, &["audit", "--user", "ann", "--limit", "1", "--json"]))[0]["reason"],
        "disabled"
    );

    assert_eq!(run(&settings, &["users", "show", "nobody"]).0, 1);
    assert_eq!(run(&settings, &["users", "--key", "wrong"]).0, 6);
    assert_eq!(run(&settings, &["users", "--url", &format!("http://127.0.0.1:{}", free_port())]).0, 5);
    assert!(output(&[], &["completions", "bash"]).contains("rotate-master-key"));

    let offline =
        parsed(&output(&[], &["inspect", &file("simulated-001/1.csv"), "--json", "--plot", &file("trace.svg")]));
    assert_eq!(offline, server.admin.raw("/inspect", fs::read(file("simulated-001/1.csv")).unwrap()).await.expect(200));
    assert!(fs::read_to_string(file("trace.svg")).unwrap().contains("dropped"));
}

#[tokio::test]
async fn the_device_is_named_and_an_absent_gpu_stops_the_start() {
    let Site { server, door, database } = &Site::with(&[("HEARTGATE_METRICS_LISTEN", "127.0.0.1:0")]).await;
    let (code, text) = run(&database.settings(&[("HEARTGATE_DEVICE", "cuda:99")]), &["serve"]);
    assert!(code == 1 && text.contains("cuda:99 was asked for"), "{text}");
    let checks = parsed(&output(&database.settings(&[]), &["doctor", "--json"]));
    assert_eq!(checks["database"]["signing_keys"], 3);
    assert_eq!(server.log().contains("falls back to the CPU"), checks["libtorch"]["gpus"] == 0);

    door.token("ann", 1).await;
    let metrics = server.metrics().await;
    let device = format!("device={}", checks["device"]["using"]);
    for expected in [
        r#"heartgate_attempts_total{outcome="accepted"} 1"#,
        r#"stage_seconds_count{stage="commit"} 1"#,
        "heartgate_queue_depth 0",
        &device,
    ] {
        assert!(metrics.contains(expected), "{expected} is not in:\n{metrics}");
    }
    door.get("/metrics").await.refused(404, "not_found");
}

#[test]
fn training_repeats_with_its_seed_and_evaluation_counts_every_recording() {
    let (_folder, file) = simulated(&["--people", "90", "--seconds", "9", "--sample-rate", "128"]);
    let train = |out: &str, seed| {
        output(
            &[],
            &[
                "train",
                "--data",
                &file("manifest.csv"),
                "--network",
                "bgru",
                "--steps",
                "4",
                "--seed",
                seed,
                "--device",
                "cpu",
                "--out",
                &file(out),
            ],
        );
        fs::read(file(out)).unwrap()
    };
    let first = train("a.safetensors", "1");
    assert!(first == train("b.safetensors", "1") && first != train("c.safetensors", "2"));

    for flat in ["simulated-001/1.csv", "simulated-001/2.csv", "simulated-002/4.csv"] {
        fs::write(file(flat), "Sample rate: 128 Hz\n".to_owned() + &"0\n".repeat(1280)).unwrap();
    }
    let report =
        parsed(&output(&[], &["evaluate", "--data", &file("manifest.csv"), "--plots", &file("plots"), "--json"]));
    let counts = ["people", "failures_to_enrol", "probes", "failures_to_acquire", "impostor_comparisons"]
        .map(|name| report["cross_day"][name].as_u64().unwrap());
    assert_eq!(counts, [90, 1, 178, 1, 177 * 88]);
    assert!(
        report["cross_day"]["rank_1"]["value"].as_f64().unwrap() > 0.9 && report["multi_day"]["eer"]["value"].is_null()
    );
    assert_eq!(fs::read_dir(file("plots")).unwrap().count(), 2);
}

#[test]
fn every_recipe_runs_on_any_manifest() {
    let (_folder, file) = simulated(&["--people", "3", "--recordings", "1"]);
    let recipes = output(&[], &["reproduce", "--list"]);
    assert_eq!(recipes.lines().count(), 15);
    let reproduce = |args: &[&str]| {
        parsed(&output(&[], &[&["reproduce", "--data", &file(""), "--plots", &file("plots"), "--json"], args].concat()))
    };
    for recipe in recipes.lines() {
        let report = reproduce(&[recipe, "--epochs", "1"]);
        assert!(
            (0.0..=1.0).contains(&report["accuracy"].as_f64().unwrap()) && report["test_examples"].as_u64() > Some(0),
            "{report}"
        );
    }
    assert_eq!(fs::read_dir(file("plots")).unwrap().count(), 45);
    assert_eq!(
        reproduce(&["lynn2019-gru", "--beats", "3", "--epochs", "20", "--protocol", "cross-day"])["accuracy"],
        1.0
    );
}
