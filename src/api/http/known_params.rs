//! Refuses a query parameter that an admin's route does not take. A misspelt filter would otherwise list, or do, more than was meant.

use std::collections::HashMap;

use axum::{
    extract::{MatchedPath, Request},
    http::Method,
};
use serde_json::Value;

use super::extract::invalid;
use crate::error::{Error, Result};

/// The parameters of each route, by its method and pattern.
pub struct KnownParams(HashMap<(Method, String), Vec<String>>);

impl KnownParams {
    /// From the OpenAPI document. Routes that take a recording check their own fields.
    pub fn of(document: &Value) -> Self {
        let mut routes = HashMap::new();
        for (path, operations) in document["paths"].as_object().into_iter().flatten() {
            for (method, operation) in operations.as_object().into_iter().flatten() {
                let in_query = operation["parameters"]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .filter(|parameter| parameter["in"] == "query");
                let names: Vec<String> =
                    in_query.filter_map(|parameter| parameter["name"].as_str().map(Into::into)).collect();
                let is_checked =
                    operation["security"][0].get("admin").is_some() && !names.iter().any(|name| name == "sample_rate");
                if let (true, Ok(method)) = (is_checked, method.to_uppercase().parse()) {
                    routes.insert((method, path.clone()), names);
                }
            }
        }
        Self(routes)
    }

    pub fn check(&self, request: &Request) -> Result<(), Error> {
        let (Some(query), Some(path)) = (request.uri().query(), request.extensions().get::<MatchedPath>()) else {
            return Ok(());
        };
        let Some(known) = self.0.get(&(request.method().clone(), path.as_str().into())) else { return Ok(()) };
        // A list that fits one page takes the paging of any other, and `_` is what libraries add to get past caches.
        let is_harmless = |name: &str| request.method() == Method::GET && ["limit", "after", "_"].contains(&name);
        let given: Vec<(String, String)> = serde_urlencoded::from_str(query).map_err(invalid)?;
        match given.iter().find(|(name, _)| !known.contains(name) && !is_harmless(name)) {
            Some((name, _)) => Err(invalid(format_args!("this route has no parameter `{name:.64}`"))),
            None => Ok(()),
        }
    }
}
