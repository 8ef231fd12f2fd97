//! The parts of the OpenAPI document that all routes share.

use axum::http::Method;
use utoipa::{
    OpenApi, ToSchema,
    openapi::{
        self, ContentBuilder, HeaderBuilder, Object, Ref, Required, ResponseBuilder, Type,
        path::Operation,
        request_body::RequestBodyBuilder,
        security::{Http, HttpAuthScheme, SecurityScheme},
    },
};

use super::{
    problem::{MEDIA_TYPE, Problem},
    upload::{CaptureUpload, FileUpload, FormUpload, JsonUpload},
};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "Heartgate",
        description = "ECG-biometric authentication. Every error is an RFC 9457 problem with a stable `code`."
    ),
    components(schemas(Problem, JsonUpload, CaptureUpload, FormUpload, FileUpload))
)]
struct Base;

const PROBLEMS: [(&str, &str); 9] = [
    ("401", "`invalid_key`: the key is missing, wrong or revoked, or its client is disabled"),
    (
        "403",
        "`forbidden`: another role's route, or identification is off. From `/authenticate` also `no_match`, `pin_required`, `replayed` and `unsigned`",
    ),
    ("404", "`not_found`"),
    ("408", "`timeout`: the body took over 30 seconds"),
    ("409", "`conflict`"),
    ("413", "`too_large`: the body is over 16 MiB"),
    (
        "422",
        "`invalid_request`. With a recording also `invalid_recording`, `missing_lead`, `poor_signal` and `gallery_too_large`",
    ),
    ("429", "`rate_limited`. From `/authenticate` also `locked`"),
    ("503", "`unavailable`: overloaded, or the database is away"),
];

pub fn base() -> openapi::OpenApi {
    let mut document = Base::openapi();
    for role in ["admin", "enroller", "auditor", "client"] {
        let components = document.components.get_or_insert_default();
        components.add_security_scheme(role, SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    }
    document
        .components
        .get_or_insert_default()
        .add_security_scheme("client_secret_basic", SecurityScheme::Http(Http::new(HttpAuthScheme::Basic)));
    document
}

/// Each operation, with its path and its method.
pub fn operations(document: &mut openapi::OpenApi) -> impl Iterator<Item = (&str, Method, &mut Operation)> {
    document.paths.paths.iter_mut().flat_map(|(path, item)| {
        let methods = [
            (Method::GET, &mut item.get),
            (Method::POST, &mut item.post),
            (Method::PUT, &mut item.put),
            (Method::PATCH, &mut item.patch),
            (Method::DELETE, &mut item.delete),
        ];
        methods.into_iter().filter_map(|(method, operation)| Some((path.as_str(), method, operation.as_mut()?)))
    })
}

pub fn add_upload_bodies(document: &mut openapi::OpenApi) {
    let content = |name| ContentBuilder::new().schema(Some(Ref::from_schema_name(name))).build();
    let body = RequestBodyBuilder::new()
        .required(Some(Required::True))
        .content("application/json", content(JsonUpload::name()))
        .content("multipart/form-data", content(FormUpload::name()))
        .content("application/jose", content(CaptureUpload::name()))
        .content("application/octet-stream", content(FileUpload::name()))
        .build();
    operations(document).for_each(|(.., operation)| operation.request_body = Some(body.clone().into()));
}

pub fn add_problems(document: &mut openapi::OpenApi) {
    operations(document).for_each(|(path, _, operation)| add_problems_to(path, operation));
}

fn add_problems_to(path: &str, operation: &mut Operation) {
    let has_body = operation.request_body.is_some();
    for (status, description) in PROBLEMS {
        let applies = match status {
            "503" if path == "/readyz" => true,
            _ if operation.security.is_none() => false,
            "404" => path.contains('{'),
            "408" | "413" => has_body,
            "409" => {
                operation.responses.responses.contains_key("201")
                    || ["/admin-keys/{name}", "/sensors/{id}/profile"].contains(&path)
            }
            _ => true,
        };
        if applies {
            let problem = ContentBuilder::new().schema(Some(Ref::from_schema_name(Problem::name()))).build();
            let mut response = ResponseBuilder::new().description(description).content(MEDIA_TYPE, problem);
            if status == "401" && ["/introspect", "/revoke"].contains(&path) {
                response = response.content(
                    "application/json",
                    ContentBuilder::new().schema(Some(Ref::from_schema_name("OAuthError"))).build(),
                );
            }
            if matches!(status, "429" | "503") {
                let seconds = HeaderBuilder::new()
                    .schema(Some(Object::with_type(Type::Integer)))
                    .description(Some("Seconds to wait"));
                response = response.header("Retry-After", seconds.build());
            }
            operation.responses.responses.insert(status.into(), response.build().into());
        }
    }
}
