//! The load generator that `run.py` drives. It sends fresh simulated 10-second recordings to a server on
//! loopback, for a bounded time, and prints one line of JSON.

#[path = "../src/lab/simulate.rs"]
#[expect(dead_code, reason = "only part of it is used here")]
mod simulate;

use std::{
    cell::{Cell, RefCell},
    collections::BTreeMap,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use clap::Parser;
use futures_util::future::try_join_all;
use nix::sys::{
    resource::{UsageWho, getrusage},
    time::TimeValLike,
};
use rand::{Rng, SeedableRng};
use rayon::prelude::*;
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

#[derive(Parser)]
struct Args {
    port: u16,
    key: String,
    /// `{}` stands for the user's id
    path: String,
    /// Users u0, u1, ... are simulated people 0, 1, ...
    #[arg(long)]
    users: u64,
    /// The number of the first of them
    #[arg(long, default_value_t = 0)]
    first_user: u64,
    /// The most recordings to use
    #[arg(long)]
    recordings: u64,
    #[arg(long, default_value_t = 1)]
    connections: usize,
    #[arg(long, default_value_t = 5.0)]
    seconds: f64,
    /// Arrivals a second, at random times. Without it, each connection sends as soon as it is answered
    #[arg(long)]
    rate: Option<f64>,
    /// Make each recording when it is needed, for a run too long to hold them all
    #[arg(long)]
    lazily: bool,
    /// Send captures that the reader `bench` has signed with this PKCS #8 key, in base64. Their challenges are fetched beforehand
    #[arg(long, conflicts_with = "lazily")]
    reader_key: Option<String>,
    /// Send only this PIN, for attempts that are made beforehand at a client that always asks
    #[arg(long, conflicts_with_all = ["lazily", "reader_key"])]
    pin: Option<String>,
    /// Send leads I and II
    #[arg(long)]
    two_leads: bool,
}

impl Args {
    fn post(&self, path: &str, media_type: &str, body: &str) -> Vec<u8> {
        let (key, length) = (&self.key, body.len());
        format!("POST {path} HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer {key}\r\nContent-Type: {media_type}\r\nContent-Length: {length}\r\n\r\n{body}").into()
    }

    /// The path, and the JSON's members.
    fn recording(&self, number: u64, first_take: u64) -> (String, String) {
        let user = self.first_user + number % self.users;
        let person = simulate::Person::new(user);
        let samples = |lead: &simulate::Person| {
            serde_json::to_string(&lead.record(first_take + number, 10.0, 250.0)).unwrap_or_default()
        };
        let signal = match self.two_leads {
            true => format!(r#""leads":{{"I":{},"II":{}}}"#, samples(&person), samples(&person.in_lead_two())),
            false => format!(r#""samples":{}"#, samples(&person)),
        };
        (self.path.replace("{}", &format!("u{user}")), format!(r#""sample_rate":250,{signal}"#))
    }

    fn request(&self, number: u64, first_take: u64) -> Vec<u8> {
        let (path, members) = self.recording(number, first_take);
        self.post(&path, "application/json", &format!("{{{members}}}"))
    }

    async fn captures(&self, reader_key: &str, first_take: u64) -> Result<Vec<Vec<u8>>> {
        let key =
            EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &BASE64_URL_SAFE_NO_PAD.decode(reader_key)?)?;
        let (mut stream, mut answer) = (TcpStream::connect(("127.0.0.1", self.port)).await?, Vec::new());
        let mut captures = Vec::new();
        for number in 0..self.recordings {
            exchange(&mut stream, &self.post("/challenges", "application/json", ""), &mut answer).await?;
            let challenge = &json_of(&answer)?["challenge"];
            let (path, members) = self.recording(number, first_take);
            let parts =
                [r#"{"alg":"ES256","kid":"bench"}"#.into(), format!(r#"{{"challenge":{challenge},{members}}}"#)];
            let signed = parts.map(|part: String| BASE64_URL_SAFE_NO_PAD.encode(part)).join(".");
            let signature = key.sign(&aws_lc_rs::rand::SystemRandom::new(), signed.as_bytes())?;
            captures.push(self.post(
                &path,
                "application/jose",
                &format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature)),
            ));
        }
        Ok(captures)
    }

    async fn pins(&self, pin: &str, first_take: u64) -> Result<Vec<Vec<u8>>> {
        let (mut stream, mut answer) = (TcpStream::connect(("127.0.0.1", self.port)).await?, Vec::new());
        let mut pins = Vec::new();
        for number in 0..self.recordings {
            exchange(&mut stream, &self.request(number, first_take), &mut answer).await?;
            let path =
                format!("/attempts/{}/pin", json_of(&answer)?["attempt"].as_str().context("no PIN was asked for")?);
            pins.push(self.post(&path, "application/json", &json!({ "pin": pin }).to_string()));
        }
        Ok(pins)
    }
}

fn json_of(answer: &[u8]) -> Result<serde_json::Value> {
    let (_, body) = str::from_utf8(answer)?.split_once("\r\n\r\n").context("no body")?;
    Ok(serde_json::from_str(body)?)
}

fn processor_seconds() -> Result<f64> {
    let usage = getrusage(UsageWho::RUSAGE_SELF)?;
    Ok((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6)
}

/// The status, or the error's code where there is one.
async fn exchange(stream: &mut TcpStream, request: &[u8], buffer: &mut Vec<u8>) -> Result<String> {
    stream.write_all(request).await?;
    buffer.clear();
    loop {
        ensure!(stream.read_buf(buffer).await? > 0, "the server closed a connection");
        let Some((head, body)) = str::from_utf8(buffer).ok().and_then(|text| text.split_once("\r\n\r\n")) else {
            continue;
        };
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).context("no length")?;
        if body.len() >= length.parse()? {
            let code = body
                .split_once(r#""code":""#)
                .filter(|_| &head[9..10] != "2")
                .and_then(|(_, rest)| rest.split('"').next());
            return Ok(code.unwrap_or(&head[9..12]).into());
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let args = Args::parse();
    let first_take = u64::from(rand::random::<u32>()) << 24;
    let ready = if args.lazily { 0 } else { args.recordings };
    // A request that was turned away was never judged, so it is still fresh.
    let unused = RefCell::new(match (&args.reader_key, &args.pin) {
        (Some(key), _) => args.captures(key, first_take).await?,
        (_, Some(pin)) => args.pins(pin, first_take).await?,
        _ => (0..ready).into_par_iter().map(|number| args.request(number, first_take)).collect(),
    });
    let made = Cell::new(ready);
    let take = || {
        unused
            .borrow_mut()
            .pop()
            .or_else(|| (made.get() < args.recordings).then(|| args.request(made.replace(made.get() + 1), first_take)))
    };

    let mut streams = Vec::new();
    for _ in 0..args.connections {
        streams.push(TcpStream::connect(("127.0.0.1", args.port)).await?);
    }
    let used_before = processor_seconds()?;
    let (start, limit) = (Instant::now(), Duration::from_secs_f64(args.seconds));
    let (next_arrival, rng) = (Cell::new(start), RefCell::new(rand_chacha::ChaCha8Rng::seed_from_u64(0)));
    let times: RefCell<BTreeMap<String, Vec<Duration>>> = RefCell::default();
    let caller = async |mut stream: TcpStream| {
        stream.set_nodelay(true)?;
        let mut buffer = Vec::with_capacity(4096);
        while start.elapsed() < limit {
            let mut sent = Instant::now();
            if let Some(rate) = args.rate {
                let gap = Duration::from_secs_f64(rng.borrow_mut().sample::<f64, _>(rand_distr::Exp1) / rate);
                let due = next_arrival.replace(next_arrival.get() + gap);
                tokio::time::sleep_until(due.into()).await;
                // An arrival that found every connection busy has been waiting since it was due.
                sent = if due < sent { due } else { Instant::now() };
            }
            let Some(request) = take() else { break };
            let outcome = exchange(&mut stream, &request, &mut buffer).await?;
            if outcome == "unavailable" {
                unused.borrow_mut().push(request);
            }
            times.borrow_mut().entry(outcome).or_default().push(sent.elapsed());
        }
        anyhow::Ok(())
    };
    try_join_all(streams.into_iter().map(&caller)).await?;

    let seconds = start.elapsed().as_secs_f64();
    let own_cores = (processor_seconds()? - used_before) / seconds;
    let summary = |(outcome, mut times): (String, Vec<Duration>)| {
        times.sort();
        let ms = |share: f64| times[(times.len() as f64 * share) as usize].as_secs_f64() * 1e3;
        (
            outcome,
            json!({ "count": times.len(), "a_second": times.len() as f64 / seconds, "median_ms": ms(0.5), "p99_ms": ms(0.99), "own_cores": own_cores }),
        )
    };
    println!("{}", json!(times.take().into_iter().map(summary).collect::<BTreeMap<_, _>>()));
    Ok(())
}
