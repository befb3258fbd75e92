needs = [base, xxhash]
mirror = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('mirror',
    'attributes.c', 'commit.c', 'content.c', 'create.c', 'finish.c', 'load.c',
    'messages.c', 'plan.c', 'record.c', 'stage.c', 'tree.c', 'verify.c',
    'write_back.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
