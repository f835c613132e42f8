# @package _global_
data: null
columns: null  # names or positions from 0; by default all but the time column
inputs: null   # the columns that the model gets as u
time: null     # a column, or several, such as [year,month]
check_time: true
delimiter: null
decimal: null
encoding: null
sheet: null
blank_rows: null
missing: null  # further values that mean a gap, such as [-99.99,M]
where: null    # the rows to keep, such as {site:south}
