//! Refuses a query parameter that an admin's route does not take. A misspelt filter would otherwise list, or do, more than was meant.

use std::collections::HashMap;

use axum::{
    extract::{MatchedPath, Request},
    http::Method,
};
use utoipa::openapi::{
    OpenApi, RefOr, SecurityRequirement,
    path::{Parameter, ParameterIn},
};

use super::{extract::invalid, openapi::operations};
use crate::error::{Error, Result};

/// The parameters of each route, by its method and pattern.
pub struct KnownParams(HashMap<(Method, String), Vec<String>>);

impl KnownParams {
    pub fn of(document: &OpenApi) -> Self {
        let (mut document, mut routes) = (document.clone(), HashMap::new());
        let admin = SecurityRequirement::new::<_, _, &str>("admin", []);
        for (path, method, operation) in operations(&mut document) {
            if operation.security.iter().flatten().any(|requirement| *requirement == admin) {
                let in_query = |parameter: &RefOr<Parameter>| match parameter {
                    RefOr::T(parameter) if parameter.parameter_in == ParameterIn::Query => Some(parameter.name.clone()),
                    _ => None,
                };
                routes.insert(
                    (method, path.into()),
                    operation.parameters.iter().flatten().filter_map(in_query).collect(),
                );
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
