//! The lock: a GPIO line, or two commands of the site's.
//!
//! A process that is killed cannot lock the door, and a GPIO line may keep its last value. So while the door is open
//! a second process, the guard, waits for this one to end, and then locks it.

use std::{
    io::{self, PipeWriter},
    process::Stdio,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use gpiocdev::{Request, line::Value};
use tokio::{
    process::Command,
    sync::oneshot,
    time::{sleep, timeout},
};

use crate::{
    config::{GpioLine, LockCommands, LockSettings},
    show,
};

const COMMAND_LIMIT: Duration = Duration::from_secs(5);
const GUARD_TRIES: usize = 20;

pub struct Lock {
    settings: LockSettings,
    /// It is held all the time, so that the line never floats.
    line: Option<Request>,
}

impl Lock {
    /// Takes the lock over, and closes it.
    pub async fn closed(settings: &LockSettings) -> Result<Self> {
        let lock = Self { settings: settings.clone(), line: settings.gpio.as_ref().map(request).transpose()? };
        lock.close().await.map(|()| lock)
    }

    pub async fn close(&self) -> Result<()> {
        self.set(Value::Inactive, "", Stdio::null()).await.context("cannot lock the door")
    }

    /// Opens for the set time. It returns only once the door is locked again.
    pub async fn let_in(&self, user_id: &str) -> Result<()> {
        let (guards_end, alive) = io::pipe()?;
        // Its own process group keeps a Ctrl-C from it.
        let mut guard = Command::new("/proc/self/exe")
            .args(["guard", &serde_json::to_string(&self.settings)?])
            .stdin(guards_end)
            .process_group(0)
            .spawn()
            .context("cannot start the lock's guard")?;
        let opened = self.open(user_id, &alive).await;
        while let Err(fault) = self.close().await {
            show(format_args!("Fault: {fault:#}"));
            sleep(Duration::from_secs(1)).await;
        }
        guard.kill().await.ok();
        show("The door is locked");
        opened
    }

    async fn open(&self, user_id: &str, alive: &PipeWriter) -> Result<()> {
        // The command holds the pipe too, so the guard cannot lock before a command that outlives this process opens.
        self.set(Value::Active, user_id, alive.try_clone()?.into()).await.context("cannot open the door")?;
        show("The door is open");
        sleep(self.settings.open_time()).await;
        Ok(())
    }

    async fn set(&self, value: Value, user_id: &str, output: Stdio) -> Result<()> {
        if let Some(line) = &self.line {
            line.set_lone_value(value)?;
        }
        if let Some(LockCommands { open, close }) = &self.settings.command {
            run(if value == Value::Active { open } else { close }, user_id, output).await?;
        }
        Ok(())
    }
}

impl LockSettings {
    fn open_time(&self) -> Duration {
        Duration::from_secs(self.open_seconds.into())
    }
}

fn request(GpioLine { chip, line, active_low }: &GpioLine) -> Result<Request> {
    let mut builder = Request::builder();
    builder.on_chip(chip).with_consumer("heartgate-reader").with_line(*line).as_output(Value::Inactive);
    if *active_low {
        builder.as_active_low();
    }
    builder.request().with_context(|| format!("cannot take line {line} of {}", chip.display()))
}

/// No shell is involved, and the user's id goes in the environment, where nothing parses it.
async fn run(command: &[String], user_id: &str, output: Stdio) -> Result<()> {
    let (program, arguments) = command.split_first().context("the command is empty")?;
    let mut command = Command::new(program);
    command.args(arguments).env("HEARTGATE_USER", user_id).stdin(Stdio::null()).stdout(output).process_group(0);
    let mut running = command.kill_on_drop(true).spawn().with_context(|| format!("cannot run {program}"))?;
    let group = ProcessGroup(running.id().and_then(|id| rustix::process::Pid::from_raw(id as i32)));
    let status =
        timeout(COMMAND_LIMIT, running.wait()).await.ok().with_context(|| format!("{program} took too long"))??;
    std::mem::forget(group);
    ensure!(status.success(), "{program} failed with {status}");
    Ok(())
}

/// Ends a command that is given up on, with all that it has started, so that none of it opens the door later.
struct ProcessGroup(Option<rustix::process::Pid>);

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        self.0.map(|group| rustix::process::kill_process_group(group, rustix::process::Signal::KILL));
    }
}

/// Locks the door when standard input ends, or when the reader is long overdue.
pub async fn guard(settings: &LockSettings) -> Result<()> {
    let (ended, has_ended) = oneshot::channel();
    std::thread::spawn(|| ended.send(io::copy(&mut io::stdin(), &mut io::sink())));
    timeout(settings.open_time() + 2 * COMMAND_LIMIT, has_ended).await.ok();
    // The reader may still hold the line for a moment.
    for _ in 1..GUARD_TRIES {
        if Lock::closed(settings).await.is_ok() {
            return Ok(());
        }
        sleep(Duration::from_millis(250)).await;
    }
    Lock::closed(settings).await.map(drop)
}
