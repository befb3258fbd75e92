cmocka = dependency('cmocka', required: get_option('tests'))
if not cmocka.found()
  subdir_done()
endif

model = declare_dependency(
  dependencies: [state, tiering],
  link_with: static_library('model', 'support/model.c', dependencies: [state, tiering]),
)

# The deaths count instructions, and a sanitizer multiplies those.
slowdown = {'none': 1, 'thread': 40}.get(get_option('b_sanitize'), 12)
death = declare_dependency(
  sources: 'support/death.c',
  compile_args: '-DSLOWDOWN=@0@'.format(slowdown),
  dependencies: model,
)

# The functions that a test replaces.
wrapped = {
  'crash': [
    'backing_commit', 'backing_write', 'chunks_vacate', 'group_ref',
    'group_unref', 'index_set_leaf', 'pages_alloc', 'pages_claim',
    'pages_discard', 'pages_free', 'pages_owner', 'slab_alloc', 'slab_free',
    'pthread_mutex_trylock', 'slot_release', 'slot_take', 'tally_entry',
    'zs_claim', 'zs_free',
  ],
  'faults': [
    'aligned_alloc', 'bind', 'calloc', 'eventfd', 'fcntl64', 'fdatasync',
    'fstat64', 'fsync', 'ftruncate64', 'getrandom', 'linkat', 'lseek64',
    'madvise', 'mmap64', 'munmap', 'open64', 'openat64', 'pages_alloc',
    'pread64', 'pthread_create', 'pwrite64', 'reallocarray', 'renameat',
    'socket',
  ],
  'machine': ['open64', 'setmntent', 'sysinfo', 'uname'],
  'swap': ['clock_gettime', 'pthread_cond_timedwait'],
}

# Each links only what it tests.
foreach name, part : {
  'zsmalloc': zsmalloc,
  'filter': codec,
  'word': [codec, xxhash],
  'settings': settings,
  'reserve': fsreserve,
  'policy': tiering,
  'proactive': proactive,
  'store': model,
  'swap': model,
  'race': model,
  'rules': model,
  'faults': model,
  'crash': death,
  'recover': model,
  'machine': [blockdev, memory],
  'metadata': device,
}
  wraps = []
  foreach function : wrapped.get(name, [])
    wraps += '-Wl,--wrap=' + function
  endforeach
  test(name,
    executable('unit-' + name, 'unit' / name + '.c',
      dependencies: [part, cmocka],
      link_args: wraps,
    ),
    is_parallel: false,
    timeout: 600,
  )
endforeach

shared_module('large-pages', 'support/large_pages.c',
  dependencies: base,
  gnu_symbol_visibility: 'default',
)
executable('mirror-tool', 'mirror/tool.c', dependencies: mirror)
executable('mirror-model',
  'mirror/changes.c', 'mirror/model.c', 'mirror/picture.c', 'mirror/stops.c',
  dependencies: mirror,
)
executable('hog', 'guest/hog.c', dependencies: base)
executable('filler', 'guest/filler.c', dependencies: base)
executable('killer', 'guest/killer.c', dependencies: client)
executable('obstacle', 'guest/obstacle.c', dependencies: base)
executable('strand', 'guest/strand.c')
if libbpf.found()
  shared_module('silence', 'guest/silence.c',
    dependencies: libbpf,
    gnu_symbol_visibility: 'default',
  )
endif

executable('bench-load', 'bench/load.c', dependencies: [codec, libnbd])
executable('bench-redis', 'bench/redis.c', dependencies: protocol)
executable('bench-paging', 'bench/paging.c', dependencies: [base, zsmalloc])
executable('bench-inprocess', 'bench/inprocess.c', dependencies: [state, tiering])
executable('bench-allocators', 'bench/allocators.c', dependencies: [state, tiering])
executable('bench-recovery', 'bench/recovery.c', dependencies: model)

# Without libFuzzer they are still compiled, so that the linters see them.
foreach name : [
  'config', 'control', 'group', 'header', 'import', 'operations', 'recovery',
  'state', 'values', 'word',
]
  build_target('fuzz-' + name, 'fuzz' / name + '.c',
    target_type: get_option('fuzz') ? 'executable' : 'static_library',
    dependencies: [model, control, importer],
    link_args: '-fsanitize=fuzzer',
  )
endforeach
