//! A small client of the HTTP API.

use std::{
    io::{ErrorKind, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, anyhow};
use reqwest::{Certificate, Method, RequestBuilder, Response, Url, multipart};
use serde_json::Value;

use crate::{
    cli::{Refusal, inspect::RecordingArgs},
    lab::manifest,
};

#[derive(clap::Args)]
#[command(next_help_heading = "Server")]
pub struct Server {
    #[arg(long, env = "HEARTGATE_URL", default_value = "http://127.0.0.1:8080", global = true)]
    pub url: Url,
    /// A PEM certificate to trust, for a server with a private one
    #[arg(long, env = "HEARTGATE_CA_CERT", global = true)]
    pub ca_cert: Option<PathBuf>,
}

#[derive(Clone)]
pub struct Api {
    http: reqwest::Client,
    url: Url,
    key: String,
}

impl Api {
    pub fn new(server: &Server, key: &str) -> Result<Self> {
        let mut http =
            reqwest::Client::builder().read_timeout(Duration::from_secs(120)).connect_timeout(Duration::from_secs(5));
        if let Some(path) = &server.ca_cert {
            let pem = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
            http = http.tls_certs_only(Certificate::from_pem_bundle(&pem)?);
        } else if server.url.scheme() == "http" {
            // A container may have no trusted roots at all, and plain HTTP needs none.
            http = http.tls_certs_only([]);
        }
        Ok(Self { http: http.build()?, url: server.url.clone(), key: key.trim().into() })
    }

    pub fn with_key(&self, key: &str) -> Self {
        Self { key: key.into(), ..self.clone() }
    }

    fn request(&self, method: Method, path: &[&str]) -> Result<RequestBuilder> {
        let mut url = self.url.clone();
        url.path_segments_mut()
            .map_err(|()| anyhow!("the URL must be like http://127.0.0.1:8080"))?
            .pop_if_empty()
            .extend(path);
        // A URL drops these, and the request would go to another route.
        anyhow::ensure!(path.iter().all(|part| !matches!(*part, "" | "." | "..")), "an id needs a letter or a digit");
        Ok(self.http.request(method, url).bearer_auth(&self.key))
    }

    fn away(&self, error: reqwest::Error) -> Refusal {
        let cause = anyhow::Error::from(error.without_url()).root_cause().to_string();
        Refusal::new("unavailable", format!("cannot reach {}: {cause}", self.url))
    }

    /// The response, if it is a success.
    async fn open(&self, request: RequestBuilder) -> Result<Response> {
        let response = request.send().await.map_err(|error| self.away(error))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        Err(response.json::<Refusal>().await.map_or_else(|_| anyhow!("{} answered {status}", self.url), Into::into))
    }

    async fn send(&self, request: RequestBuilder) -> Result<Value> {
        let body = self.open(request).await?.bytes().await.map_err(|error| self.away(error))?;
        if body.is_empty() {
            return Ok(Value::Null);
        }
        serde_json::from_slice(&body).with_context(|| format!("{} is not a Heartgate server", self.url))
    }

    /// Copies an answer of any length to standard output, until its reader (`head`, say) has gone.
    pub async fn print(&self, path: &[&str], filters: &[(&str, Option<String>)]) -> Result<()> {
        let mut response = self.open(self.request(Method::GET, path)?.query(filters)).await?;
        while let Some(chunk) = response.chunk().await.map_err(|error| self.away(error))? {
            match std::io::stdout().write_all(&chunk) {
                Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
                written => written?,
            }
        }
        Ok(())
    }

    pub async fn call(&self, method: Method, path: &[&str], body: Option<Value>) -> Result<Value> {
        let request = self.request(method, path)?;
        self.send(body.iter().fold(request, RequestBuilder::json)).await
    }

    pub async fn send_capture(&self, capture: String) -> Result<Value> {
        self.send(
            self.request(Method::POST, &["authenticate"])?.header("content-type", "application/jose").body(capture),
        )
        .await
    }

    /// Follows the pages, up to `most` items.
    pub async fn list(&self, path: &[&str], filters: &[(&str, Option<String>)], most: usize) -> Result<Vec<Value>> {
        let (mut items, mut after) = (Vec::new(), None);
        while items.len() < most {
            let paging = [("limit", Some((most - items.len()).min(1000).to_string())), ("after", after)];
            let page = self.send(self.request(Method::GET, path)?.query(filters).query(&paging)).await?;
            items.extend(page["items"].as_array().into_iter().flatten().cloned());
            after = page["next"].as_str().map(str::to_owned);
            if after.is_none() {
                break;
            }
        }
        Ok(items)
    }

    pub async fn upload(
        &self,
        path: &[&str],
        file: &std::path::Path,
        recording: &RecordingArgs,
        more_fields: &[(&str, Option<&str>)],
    ) -> Result<Value> {
        let unreadable = |error: anyhow::Error| Refusal::new("invalid_recording", format!("{error:#}"));
        let part =
            |form: multipart::Form, (name, bytes)| form.part("file", multipart::Part::bytes(bytes).file_name(name));
        let form = manifest::files(file).map_err(unreadable)?.into_iter().fold(multipart::Form::new(), part);
        let sample_rate = recording.sample_rate.map(|rate| rate.to_string());
        let fields = [("channel", recording.channel.as_deref()), ("sample_rate", sample_rate.as_deref())];
        self.send(self.request(Method::POST, path)?.query(&fields).query(more_fields).multipart(form)).await
    }
}
