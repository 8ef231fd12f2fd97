// The shapes that the console passes around. Those of the API are the parts of proto/openapi.json that it reads.

/** Anything that can go into an element. What is empty or false is left out. */
type Child = Node | string | number | boolean | null | undefined | Child[];
type Attributes = Record<string, string | number | boolean | null | undefined | ((event: never) => unknown)>;
type Values = Record<string, string>;
type Query = Record<string, string | number | null | undefined>;
type Call = { body?: object; query?: Query; key?: string | null };
type Page<T> = { items: T[]; next: string | null };
type InputChange = Event & { target: HTMLInputElement };
type Submit = SubmitEvent & { target: HTMLFormElement };
type Upload = { name: string; body: FormData; isLive: boolean };

/** What a live sensor reports, each as a count of samples. After `spoilt`, the last `got` stand for `wanted` lost ones. */
type Sink = {
  samples(values: number[]): void;
  leadOff(count: number): void;
  lost(count: number): void;
  spoilt(got: number, wanted: number): void;
  disconnected(): void;
};
type Device = {
  name: string;
  /** The sensor that it is enrolled under, unless the admin names another. */
  sensor: string;
  placement: string;
  /** The browser's API that it needs, if that is not there. */
  lacking(): string | null;
  connect(sink: Sink): Promise<{ rate: number; close(): Promise<void> }>;
};
/** What a live recording must reach: no such advice, and at least so many seconds of signal. */
type Goal = { advice: "probe_advice" | "enrolment_advice"; seconds: number };

type Role = "admin" | "enroller" | "auditor";
type OwnKey = { name: string; role: Role; demo: boolean };
type Names = {
  groups: { name: string; users: number }[];
  sensors: string[];
  door_sensors: string[];
  usual_sensor: string;
};
type Outcome =
  | "accepted"
  | "no_match"
  | "pin_required"
  | "not_found"
  | "replayed"
  | "unsigned"
  | "locked"
  | "rate_limited"
  | "forbidden"
  | "gallery_too_large"
  | "poor_signal"
  | "invalid_recording"
  | "missing_lead"
  | "invalid_request"
  | "unavailable"
  | "done";

type Warning = { code: string; detail: string };
type User = {
  id: string;
  name: string | null;
  groups: string[];
  disabled: boolean;
  locked: boolean;
  locked_until: string | null;
  failures: number;
  pin_failures: number;
  has_pin: boolean;
  recordings: number;
  learnt: number;
  enrolment_days: number;
  valid_from: string | null;
  valid_until: string | null;
  sensors: string[];
  doors: number | null;
};
type Fallbacks = { user_id: string; by_ecg: number; with_pin: number; confirmed: number };
type Webhook = {
  id: string;
  url: string;
  events: string[];
  last_delivered_at: string | null;
  failing_since: string | null;
  last_error: string | null;
  waiting: number;
};
type Summary = {
  format: string;
  sample_rate: number;
  duration_s: number;
  heart_rate: number;
  beats: number;
  quality: number;
};
type Recording = Summary & { id: string; recorded_at: string; sensor: string; learnt: boolean; doubts: string[] };
type BeatMark = { at_s: number; kept: boolean };
type Drawing = { trace: number[]; marks: BeatMark[]; mean_beat: number[]; enrolled_beats: number[][] };
type Preview = Summary &
  Drawing & {
    channel: string;
    rate_source: "caller" | "header" | "timestamps" | "inferred";
    probe_advice: string | null;
    enrolment_advice: string | null;
    beats_needed: number;
    enough: boolean;
    signal_s: number;
    warnings: Warning[];
    trace_rate: number;
    further_leads: Drawing[];
  };
type Verdict = { outcome: Outcome | "invalid_key"; explanation: string | null; user_id?: string };
type Candidate = { user_id: string; score: number; verification: Verdict };
type Matches = {
  threshold: number;
  sensor: string;
  candidates: Candidate[];
  identification: Verdict;
  with_pin?: Verdict;
  warnings: Warning[];
};
type Client = {
  id: string;
  group: string | null;
  audience: string;
  verify_far: number;
  identify_far: number | null;
  token_ttl: number;
  rate_limit: number;
  sensor: string;
  learn: boolean;
  require_signed: boolean;
  pin: "off" | "fallback" | "always";
  pin_far: number;
  token_alg: string;
  token_typ: string;
  disabled: boolean;
};
type Reader = { id: string; client_id: string; created_at: string };
type Rate = { far: number; threshold: number; strangers_passed?: number; owners_refused?: number };
type SiteRates = { rates: Rate[]; owners: number[]; enabled_users: number; enabled_in_group: Record<string, number> };
type Scores = SiteRates & {
  threshold: number | null;
  strangers: number[];
  verifications: number;
  verifications_refused: number;
  look_alikes: { users: string[]; score: number }[];
};
type Sensor = {
  id: string;
  state: "unmeasured" | "measured";
  leads: string[];
  users: number;
  people: number;
  imported: boolean;
  fitted_at: string | null;
  rates: Rate[];
  largest_gallery: number;
  warnings: Warning[];
};
type AuditEntry = {
  at: string;
  action: string;
  outcome: Outcome;
  reason: string | null;
  explanation?: string;
  sensor: string | null;
  request_id: string | null;
  detail: { reader?: string; name?: string; warnings?: string[]; amr?: string[]; step?: string } | null;
  admin: string | null;
  client_id: string | null;
  user_id: string | null;
  score: number | null;
  threshold: number | null;
};
type ScoredAttempt = AuditEntry & { score: number; threshold: number };
type OutcomeCount = { hour: string; outcome: string; count: number };
