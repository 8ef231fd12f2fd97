//! The server with no `DATABASE_URL`.

use std::{fs, os::unix::fs::PermissionsExt};

use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};
use serde_json::json;

use crate::{
    authenticate::claims,
    pins::{PIN, asked, set_pin, typed},
    support::{ADMIN_KEY, OTHER_MASTER_KEY, Server, claim, eventually, output, run},
};

#[tokio::test]
async fn it_keeps_its_data_through_stops_kills_and_a_new_master_key() {
    // Private to this user, with a space, and too long for a socket's path.
    let home = tempfile::Builder::new().permissions(PermissionsExt::from_mode(0o700)).tempdir().unwrap();
    let folder = home.path().join("a long name ".repeat(10));
    let settings = [("HEARTGATE_DATA_DIR", folder.to_str().unwrap())];
    let pid_file = folder.join("postgres/data/postmaster.pid");

    let mut server = Server::start(&settings).await;
    let admin_key =
        server.log().lines().find_map(|line| line.strip_prefix("Admin key, shown this once: ")).unwrap().to_owned();
    assert_eq!(fs::metadata(folder.join("master.key")).unwrap().permissions().mode() & 0o777, 0o600);
    server.admin = server.caller(&admin_key);
    server.enrol("ann", 1).await;
    let door_key = server.client(json!({ "id": "door" })).await.key;
    let token = server.caller(&door_key).token("ann", 1).await;
    let check = async |server: &Server| {
        assert!(!server.log().contains("Admin key"));
        assert_eq!(claims(server, &token, "door").await["sub"], "ann");
        server.caller(&door_key).token("ann", 1).await;
    };

    assert!(run(&settings, &["serve", "--listen", "127.0.0.1:0"]).1.contains("another Heartgate is using"));
    assert!(output(&settings, &["model", "list"]).contains("blstm"));
    server.stop().await;
    assert!(!pid_file.exists());

    drop(Server::start(&settings).await);
    let server = Server::start(&settings).await;
    check(&server).await;

    let postmaster = fs::read_to_string(&pid_file).unwrap().lines().next().unwrap().parse().unwrap();
    kill(Pid::from_raw(postmaster), Signal::SIGKILL).unwrap();
    let is_another = || {
        fs::read_to_string(&pid_file)
            .is_ok_and(|text| text.contains("ready") && !text.starts_with(&format!("{postmaster}\n")))
    };
    eventually("Postgres is started again", async || is_another() && server.admin.get("/readyz").await.status == 200)
        .await;
    check(&server).await;
    drop(server);
    eventually("Postgres stops with a killed server", async || !pid_file.exists()).await;

    let old_key = fs::read(folder.join("master.key")).unwrap();
    output(&settings, &["rotate-master-key"]);
    assert_ne!(fs::read(folder.join("master.key")).unwrap(), old_key);
    let server = Server::start(&settings).await;
    check(&server).await;
    server.stop().await;

    fs::remove_file(folder.join("master.key")).unwrap();
    assert!(run(&settings, &["serve", "--listen", "127.0.0.1:0"]).1.contains("is missing"));
}

#[tokio::test]
async fn a_backup_of_a_running_server_and_a_copy_of_its_folder_both_sign_someone_in() {
    let home = tempfile::tempdir().unwrap();
    let [first, restored, copied, dump, key_file] = ["first", "restored", "copied", "my backup", "first/master.key"]
        .map(|name| home.path().join(name).display().to_string());
    let serve =
        async |folder: &str| Server::start(&[("HEARTGATE_DATA_DIR", folder), ("HEARTGATE_ADMIN_KEY", ADMIN_KEY)]).await;
    let server = serve(&first).await;
    server.enrol("ann", 1).await;
    set_pin(&server, "ann", PIN).await;
    let door_key = server.client(json!({ "id": "door", "pin": "always" })).await.key;
    output(&[], &["backup", &dump, "--data-dir", &first]);

    let refusals: [(&[&str], &str); 5] = [
        (&["backup", &dump, "--data-dir", &first], "is there already"),
        (&["restore", &dump, "--data-dir", &first], "has a database already"),
        (&["restore", &dump, "--data-dir", &restored], "master key"),
        (&["restore", &dump, "--data-dir", &restored, "--master-key", OTHER_MASTER_KEY], "the master key is wrong"),
        (&["restore", &key_file, "--data-dir", &restored, "--master-key-file", &key_file], "nothing was restored"),
    ];
    for (args, cause) in refusals {
        let (code, said) = run(&[], args);
        assert!(code == 1 && said.contains(cause), "{args:?}: {said}");
    }
    output(&[], &["restore", &dump, "--data-dir", &restored, "--master-key-file", &key_file]);
    server.stop().await;
    assert!(std::process::Command::new("cp").args(["-r", &first, &copied]).status().unwrap().success());
    for folder in [restored, copied] {
        let server = serve(&folder).await;
        let door = server.caller(&door_key);
        typed(&door, &asked(&door, claim("ann", 1)).await, PIN).await.expect(200);
        server.stop().await;
    }
}
