# What other people might write in the reference tables. Each entry has the files that it is for, and
# for their columns and their words some others, parted by bars. Words that go together share an entry.
- files: [censoring-word, censoring-in-failure-mode, censoring-flag, count-column, service-periods,
          cumulative-ages, entry-age, inspection-intervals, status-1-2, best-law-not-offered]
  columns:
    hours: >-
      Hrs|Run hours|Time (h)|Service hours|Hours in use|t_hours|Engine hours|Exposure (h)|Usage [hr]|
      Life hours|Hours on test|Test time (hours)|Time on wing (h)|Flight hours|op_hrs|Hour meter (h)|
      Survival (h)|Hours at removal|Hours run|Clock hours|Endurance, h|Burn hours|POH (h)|Total hours
    days: >-
      Days in service|Days on test|Time (days)|life_days|Days survived|Days observed|Elapsed days|
      Tenure (d)|Service days|Days to event|Day count (days)|Days to failure or removal|Days installed
    serial: >-
      S/N|Serial number|Part no|Item|Tag|Pump|Specimen|Sample|ID|Gearbox|Barcode|Fan #|Well|Ref|Widget
    count: >-
      N|Qty|Units|Number|Freq|Weight|How many|Num units|Multiplicity|No. of items|Amount|Total|Pcs|
      Replicates|Batch size|Occurrences|#|k|Tally|Population|Cases|Number of motors|Lot|Group|Nr|Volume
    n: >-
      N|Qty|Units|Number|Freq|Weight|How many|Num units|Multiplicity|No. of items|Amount|Total|Pcs|
      Replicates|Batch size|Occurrences|#|k|Tally|Population|Cases|Number of motors|Nr|Repeats|Specimens
    censoring indicator: >-
      Status|Outcome|Result|State|Type|Fate|Condition|Event|Disposition|End state|Observation|Code|
      Remarks|Verdict|Class|Obs type|Censor type|Finding|What happened|Notes
    failure mode: >-
      Cause|Mode|Reason|Failed part|Removal reason|Outcome|Mechanism|Diagnosis|Finding|
      Comment|Defect|Root cause|Fault|Description|Category|What broke|Damage
    flag: >-
      Code|Ind|Marker|d|x|Type|Result|Obs|Mark|Check|Y/N|delta|ev|Indicator|Class|Label|Outcome|Key
    censored: >-
      Suspended|Still running|is_censored|Survived|Right censored|Alive|Still OK|Unfailed|Run-out|
      In service|Working|Active|Cens|No failure|Operational|Intact|Removed unfailed|OK|Susp
    failed: >-
      Failure|Broke|Event|is_failed|Dead|Failed?|Fault|Defective|Failure flag|Breakdown|Observed|
      Has failed|Worn out|Replaced|Burnt|Fail (1/0)|Faulty|Cracked|Leaked|Returned
    start date: >-
      Installed|In service|Commissioned|From|Put in|Deployed on|First use|Fitted|Date in|Since|Begin|
      Go-live|Delivered|Activation|On|Mounted|Entered service|Start-up|First seen|Opened|Created
    end date: >-
      Removed|Out of service|Retired|To|Taken out|Last seen|Date out|Until|Finish|Off|Last contact|
      Dismounted|Left service|Shutdown|Failure or last check|Exit|Closed|Pulled|Replaced on|Status date
    unit: Engine|System|Vehicle|Machine no|ID|Tag|Bus|Compressor|Asset|Aircraft|Tractor|Sys|Name|Who
    age (days): >-
      Days|Cumulative days|Days since new|Total days|Age at event (d)|Days in service|Time (days)|
      Running days|Days since installation|Day of failure (days)|Operating days|Elapsed days|
      Days since commissioning|System time (d)|Days from start|Lifetime days|Days at failure
    entry age (h): >-
      Hours at entry|Start hours|Initial hours|Hours when acquired|Age at start (h)|Left truncation (h)|
      Prior hours|Hours in|t0 (h)|From (h)|Hours already run|Meter at start (h)|Hours at enrolment|
      Previous hours|Baseline hours|First observed (h)|Hours before study|Starting age (h)|Offset (h)
    age (h): >-
      Hours|Hours at exit|End hours|Final hours|Total hours|Exit age (h)|Hours out|t1 (h)|To (h)|
      Hours at failure or end|Meter at end (h)|Last observed (h)|Life (h)|Current hours|Time (h)
  pairs:
    hours lower/hours upper: >-
      From (h)/To (h)|Start hours/End hours|Last good (h)/First bad (h)|L (h)/R (h)|Min hours/Max hours|
      After (h)/Before (h)|Previous check (h)/This check (h)|t1 (h)/t2 (h)|Seen working (h)/Seen broken (h)|
      Earliest (h)/Latest (h)|a (h)/b (h)|Hours OK/Hours failed|Begin (h)/Finish (h)|LB (h)/UB (h)
  words:
    Failed/Survived: >-
      F/S|Fail/OK|Dead/Alive|Broken/Fine|Failure/Suspension|Bad/Good|Event/Censored|Cracked/Sound|
      Failed/Removed|Failed/Retired|Burned/Still going|Replaced/In place|NOK/OK|F/R|F/C|D/A|Down/Up|
      Failed/Completed|Failed/Complete|Seized/Turning|Leak/Tight|Failed/Observed|Fault/No fault|X/O|
      Open/Closed|Short/Good|Failed/Lost to follow-up|Returned/In field|Stopped/Running|Failed/Unknown
    Censored: >-
      Suspended|None|Running|Still working|OK|-|N/A|No failure|Survived|Not failed|Removed|In service|
      Unfailed|Fine|Good|Healthy|End of test|Retired|Serviceable|Nil|Operating normally|S|Time out|Sound
    Left/Interval/Right: >-
      L/I/R|left-censored/interval-censored/right-censored|Failed/Failed/Survived|F/F/S|
      Before/Between/After|Found/Found/Running|2/3/0|LC/IC/RC|Failed/Failed/Censored|Cracked/Cracked/Sound
- files: [state-periods, up-down-events, date-and-duration, date-and-time-apart, open-problems,
          severity-average, months-in-length, length-with-comma, failure-times-only, notes-over-lines,
          unix-milliseconds, far-future-end, ticket-headers, planned-work]
  columns:
    host: &unit >-
      Server|Device|Node name|Asset|Machine|Box|Target|CI|Endpoint|Appliance|Hostname|Kit|Where|
      Affected item|Source|Object|Site|Probe|Location|Name|What|Element|Station|Tool|Subject
    monitor: *unit
    service: *unit
    service_name: *unit
    start: &start >-
      From|Began|Opened|Went down|Down since|Failure time|Raised|t_start|Outage begin|Lost at|Onset|
      Reported|Off|Tripped|First seen|Alarm on|Time down|Out|Occurred|Stopped|Noticed|Kick-off|When
    created_on: *start
    end: &end >-
      To|Finished|Closed|Came back|Up again|Repair time|Cleared|t_end|Outage over|Regained at|Fixed|
      Restored|On|Reset|Last seen|Alarm off|Time up|Back in service|Healed|Restarted|Handed back|Till
    resolved_on: *end
    recovery time: *end
    state: &state Status|Condition|Mode|Health|Type|Event|Availability|Value|Result|Phase|Kind|Activity|Note
    event: *state
    status: *state
    date-time: Time|Timestamp|When|At|Logged|Changed|Date|Occurred|Since|ts|Recorded|Moment|Updated
    date: Time|Timestamp|When|Started|Logged|Day|Occurred|Outage date|Failed on|Reported|Incident date
    failed at: >-
      Time|Timestamp|When|Crashed|Date|Occurred|Failure date|Died|Logged|Broke down|Event time|Replaced|
      Tripped|Reported|Detected|Swap date
    duration (min): >-
      Minutes|Downtime (min)|Length (min)|Mins down|Outage minutes|TTR (min)|Time lost (min)|Lasted (min)|
      Delay (min)|Minutes offline|Impact (min)|Interruption (min)|Elapsed (min)|Time to fix (min)|
      Minutes out|Total (min)|Time (min)|Stop minutes|Idle (min)|Minutes to recover|Repair mins
    duration: >-
      Length|Downtime|Lasted|Time down|Elapsed|TTR|For|How long|Outage|Age|Total time|Span|Period|Took
    outage cause: Reason|Cause|Why|Category|Root cause|Type|Fault|Comment|Area
    bay: Slot|Rack|Position|Row|Shelf|Room|Zone|Pos
    notes: Comment|Details|Description|Remarks|Text|Log|Story|What happened
    severity: Level|Priority|Class|Grade|Rating|Importance|Criticality|Sev
    impact: Type|Category|Kind|Severity|Reason|Class|Notes|Level
    seconds_to_resolve: ttr_s|duration_s|seconds_open|elapsed_seconds|secs|time_to_close_s
  pairs:
    start date/start time/end date/end time: >-
      Date down/Time down/Date up/Time up|From date/From time/To date/To time|
      Opened on/Opened at/Closed on/Closed at|Day/Time/Fixed day/Fixed time|
      Date/Time/Date restored/Time restored|Date off/Time off/Date on/Time on|
      Failure day/Failure hour/Repair day/Repair hour|D1/T1/D2/T2|Date out/Time out/Date in/Time in
  words:
    UP/DOWN: &states >-
      OK/FAIL|online/offline|Running/Stopped|Available/Unavailable|1/0|true/false|Green/Red|Good/Bad|
      Normal/Alarm|Working/Broken|In service/Out of service|Operating/Under repair|U/D|Active/Inactive|
      Pass/Fail|Alive/Dead|Healthy/Degraded|Live/Dark|Open/Closed|Production/Breakdown|Serving/Lost|
      Restored/Failed|Clear/Set|Recovered/Triggered|RUN/STOP|Ready/Fault|Fixed/Broke|End/Start|Closed/Opened
    Up/Down: *states
    RESOLVED/PROBLEM: >-
      Closed/Open|OK/Active|Done/Ongoing|Fixed/In progress|Cleared/Firing|Over/Current|Ended/Live|
      Resolved/New|Recovered/Down|Finished/Running|Complete/Outstanding|Inactive/Active|Yes/No|UP/DOWN
    Average: Mean|Medium|Median|Moderate|Total|Count|Normal
    maintenance: >-
      Planned|Scheduled maintenance|PM|Planned work|Preventive|Maint.|Scheduled|Upgrade|Patching|
      Maintenance window|planned_outage|Overhaul|Change window|Routine service|Inspection
