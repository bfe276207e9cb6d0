# The order of the site's pages. A page that is not reached from here fails the build.
root: nbs/index
subtrees:
  - entries:
      - {file: README, title: "Install, results and limits"}
  - caption: Lessons
    entries: [{glob: nbs/lessons/*}]
  - caption: Reference
    entries: [{glob: nbs/reference/*}]
  - caption: Evidence
    entries: [{glob: nbs/articles/*}]
  - caption: Proofs
    entries: [{glob: nbs/proofs/*}]
  - caption: The source
    entries:
      - {file: nbs/source/01_grammar/00_overview, entries: [{glob: "nbs/source/01_grammar/*"}]}
      - {file: nbs/source/02_gp/00_overview, entries: [{glob: "nbs/source/02_gp/*"}]}
      - {file: nbs/source/03_model/00_overview, entries: [{glob: "nbs/source/03_model/*"}]}
      - {file: nbs/source/04_sampler/00_overview, entries: [{glob: "nbs/source/04_sampler/*"}]}
      - {file: nbs/source/05_seasonal/00_overview, entries: [{glob: "nbs/source/05_seasonal/*"}]}
      - {file: nbs/source/06_dense/00_overview, entries: [{glob: "nbs/source/06_dense/*"}]}
      - {file: nbs/source/07_statespace/00_overview, entries: [{glob: "nbs/source/07_statespace/*"}]}
      - {file: nbs/source/08_series/00_overview, entries: [{glob: "nbs/source/08_series/*"}, {glob: "nbs/source/08_series/*/*"}]}
      - {file: nbs/source/09_calendars/00_overview, entries: [{glob: "nbs/source/09_calendars/*"}]}
      - {file: nbs/source/10_parallel/00_overview, entries: [{glob: "nbs/source/10_parallel/*"}]}
      - {file: nbs/source/11_fitting/00_overview, entries: [{glob: "nbs/source/11_fitting/*"}]}
      - {file: nbs/source/12_quality/00_overview, entries: [{glob: "nbs/source/12_quality/*"}]}
      - {file: nbs/source/13_storage/00_overview, entries: [{glob: "nbs/source/13_storage/*"}]}
      - {file: nbs/source/14_batch/00_overview, entries: [{glob: "nbs/source/14_batch/*"}]}
      - {file: nbs/source/15_hierarchy/00_overview, entries: [{glob: "nbs/source/15_hierarchy/*"}]}
      - {file: nbs/source/16_views/00_overview, entries: [{glob: "nbs/source/16_views/*"}]}
      - {file: nbs/source/17_widgets/00_overview, entries: [{glob: "nbs/source/17_widgets/*"}]}
      - {file: nbs/source/18_studies/00_overview, entries: [{glob: "nbs/source/18_studies/*/*"}]}
      - {file: nbs/source/19_cli/00_overview, entries: [{glob: "nbs/source/19_cli/*"}]}
      - glob: nbs/source/*
  - caption: The project
    entries: [{file: CHANGELOG}, {file: CONTRIBUTING}, {file: seasonal_autogp/data/CREDITS}]
