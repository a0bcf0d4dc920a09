from spsearch.cli.main import main

main()
