"""Jobs over archives and live streams, described by one configuration and stored in one file.

Each part imports only those below it:

    scan, live            run a configuration's jobs, on an archive or on a stream
    report, export        write out what they stored; `delete` removes a job's part of it
    preparation           reads a configuration, builds its jobs and opens its archive
    store                 the results file
    chunks                runs one job on one span of time
    jobs                  what can be run, and what each job needs
    sources, config       where waveforms come from, and the keys of a configuration

Times and durations are integer nanoseconds, unless a name or a docstring says otherwise.
"""
