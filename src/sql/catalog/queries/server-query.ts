/** What {@link SERVER} says of a physical replica. Several may share an address, and a restart loses nothing there. */
export const REPLICA = 'replica';

/**
 * One word for a primary's life: it changes with a failover, a restore and a crash, any of which may lose commits.
 * When one backend crashes, the server keeps its start time, but resets its statistics and empties unlogged tables.
 */
export const SERVER = `case when pg_is_in_recovery() then '${REPLICA}' else concat(
  extract(epoch from pg_postmaster_start_time()), '/', extract(epoch from (pg_stat_get_archiver()).stats_reset)) end`;

export const SERVER_QUERY = `/* second-level-cache: server */ select ${SERVER}`;

/** The cluster and timeline that a replica follows, which its siblings share. */
export const TIMELINE_QUERY = `/* second-level-cache: server */
select concat(system_identifier, '/', greatest(timeline_id, min_recovery_end_timeline))
from pg_control_system(), pg_control_checkpoint(), pg_control_recovery()`;
