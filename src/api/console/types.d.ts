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
type Upload = { name: string; body: FormData };

type Warning = { code: string; detail: string };
type User = {
  id: string;
  name: string | null;
  groups: string[];
  disabled: boolean;
  locked: boolean;
  failures: number;
  recordings: number;
  learnt: number;
  enrolment_days: number;
};
type Summary = {
  format: string;
  sample_rate: number;
  duration_s: number;
  heart_rate: number;
  beats: number;
  quality: number;
};
type Recording = Summary & { id: string; recorded_at: string; sensor: string; learnt: boolean };
type BeatMark = { at_s: number; kept: boolean };
type Preview = Summary & {
  probe_advice: string | null;
  enrolment_advice: string | null;
  trace_rate: number;
  trace: number[];
  marks: BeatMark[];
  mean_beat: number[];
  enrolled_beats: number[][];
};
type Matches = { threshold: number; candidates: { user_id: string; score: number }[]; warnings: Warning[] };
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
  token_alg: string;
  token_typ: string;
  api_key?: string;
};
type Reader = { id: string; client_id: string; created_at: string };
type Rate = { far: number; threshold: number; false_rejects?: number | null };
type Sensor = {
  id: string;
  state: "unmeasured" | "measured";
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
  outcome: string;
  reason: string | null;
  admin: string | null;
  client_id: string | null;
  user_id: string | null;
  score: number | null;
  threshold: number | null;
};
type OutcomeCount = { hour: string; outcome: string; count: number };
