/* Capacities and regions: who may enter, who waits outside, and who is lost. */

HOT Region *region_of(const Sim *sim, const Station *station, int64_t i) {
  return sim->regions + sim->lists[station->row.first + i];
}

LOCAL int lies_in(const Sim *sim, const Station *station, const Region *region) {
  for (int64_t i = 0; station && i < station->row.size; i++)
    if (region_of(sim, station, i) == region) return 1;
  return 0;
}

/* Has the gate looked at once the present event is over. */
LOCAL void wake(Sim *sim, Gate *gate) {
  if (gate->is_due) return;
  gate->is_due = 1;
  gate->next_to_open = NULL;
  *sim->last_to_open = gate;
  sim->last_to_open = &gate->next_to_open;
}

HOT void count_inside(Sim *sim, Place *place, int change) {
  Station *station = place->station;
  count_present(sim, place, change);
  if (USES_BLOCKING && station->gate.line.head) wake(sim, &station->gate);
  for (int64_t i = 0; USES_REGIONS && i < station->row.size; i++) {
    Region *region = region_of(sim, station, i);
    region->gate.jobs += change;
    if (region->gate.line.head || region->row.rule == PAUSE) wake(sim, &region->gate);
  }
}

/* A job from `from` has gone on to the station `to`, or, if that is NULL, to none. */
HOT void count_exits(Sim *sim, const Place *from, const Station *to) {
  for (int64_t i = 0; USES_REGIONS && from && i < from->station->row.size; i++) {
    Region *region = region_of(sim, from->station, i);
    region->left[from->row.job_class] += !lies_in(sim, to, region);
  }
}

/* One that has queued already, or that is only moving within, need not go behind those who wait. */
HOT int is_shut(const Gate *gate, int has_claim) {
  return gate->jobs >= gate->limit || (gate->line.head && !has_claim);
}

LOCAL void hold(Sim *sim, Gate *gate, Job *job) {
  job->may_wait = job->admitted = 1;
  join_line(&gate->line, job);
  adjust(sim, &job->place->held, 1, sim->now);
}

LOCAL void turn_away(Sim *sim, Job *job) {
  trace_visit(sim, job, DROPPED);
  retire(sim, job, TURNED_AWAY);
}

WARM void take_in(Sim *sim, Job *job) {
  Place *place = job->place;
  if (USES_GATES) job->may_wait = job->admitted = 1;
  if (USES_GENERAL || USES_RETURNS) job->ticket = ++sim->tickets;
  if (USES_TRACE) job->entered = sim->now;
  count_inside(sim, place, 1);
  if (!USES_GENERAL || (USES_PLAIN && place->station->plain)) arrive_at_plain(sim, place->station, job);
  else arrive_at_general(sim, place->station, job);
}

/* The job is at the door of its place's station. `from` is the station's place that it has just left, if any. */
WARM void offer(Sim *sim, Job *job, const Place *from, int has_queued) {
  Place *place = job->place;
  Station *station = place->station, *origin = USES_GATES && from ? from->station : NULL;
  for (int64_t i = 0; USES_REGIONS && i < station->row.size; i++) {
    Region *region = region_of(sim, station, i);
    if (!is_shut(&region->gate, has_queued || lies_in(sim, origin, region))) continue;
    count_exits(sim, from, NULL);
    region->barred[place->row.job_class] += region->row.rule == DROP;
    if (region->row.rule == DROP) turn_away(sim, job);
    else hold(sim, &region->gate, job);
    return;
  }
  if (USES_GATES && is_shut(&station->gate, has_queued || origin == station)) {
    int waits =
        USES_BLOCKING && station->row.blocks && job->may_wait; /* an arrival has no server to hold, and is lost */
    count_exits(sim, from, waits ? NULL : station);
    place->dropped += !waits;
    if (waits) hold(sim, &station->gate, job);
    else turn_away(sim, job);
    return;
  }
  count_exits(sim, from, station);
  start_round(sim, job);
  raise_event(sim, job, place->marks, ENTER);
  take_in(sim, job);
}

LOCAL int cannot_make_room(const Station *station) {
  if (!station->blocked || station->gate.jobs < station->gate.limit) return 0;
  if (station->row.patience != NONE && station->gate.jobs > station->blocked + station->running) return 0;
  return station->blocked >= station->row.servers || station->blocked == station->gate.jobs;
}

/* Marks as stuck the full stations all of whose blocked jobs wait for one another, and fails if there are any. */
COLD void check_deadlock(Sim *sim) {
  Station *end = sim->stations + sim->tables.stations.size;
  for (Station *station = sim->stations; station < end; station++) station->is_stuck = cannot_make_room(station);
  for (int changed = 1; changed;) {
    changed = 0;
    for (Station *station = sim->stations; station < end; station++) {
      int is_awaited = 0;
      for (const Job *job = station->gate.line.head; job; job = job->next) {
        Station *origin = job->place->station;
        if (!job->blocked || !origin->is_stuck) continue;
        is_awaited = 1;
        if (!station->is_stuck) origin->is_stuck = 0, changed = 1;
      }
      /* One that merely feeds the cycle is not part of it; nobody stuck waits for it, so this frees no other. */
      if (station->is_stuck && !is_awaited) station->is_stuck = 0, changed = 1;
    }
  }
  for (Station *station = sim->stations; station < end; station++)
    if (station->is_stuck) fail(sim, DEADLOCK, station - sim->stations, sim->epoch + sim->now);
}
