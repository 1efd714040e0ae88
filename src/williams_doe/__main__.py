from williams_doe._cli.main import main

main()
