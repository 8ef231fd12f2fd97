-- How a learnt recording was vouched for: see `src/matching/assurance.rs`. Release 2's have none, and count as the weakest.
ALTER TABLE recordings ADD assurance jsonb;
